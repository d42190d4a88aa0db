/* Trouble that no caller was waiting to hear of. `yore status` shows the latest. */
#pragma once

#include <pthread.h>

#include "base/error.h"

#define WARNINGS_KEPT 16

/* All zeroes is empty, and logs to the system log. */
struct warnings {
    pthread_mutex_t lock;
    struct reporter listener; /* hears each as it comes, in place of the system log */
    struct error kept[WARNINGS_KEPT];
    size_t count;
};

struct reporter warnings_reporter(struct warnings *warnings);
void warnings_set_listener(struct warnings *warnings, struct reporter listener);

/* Oldest first. */
int warnings_each(struct warnings *warnings, int (*each)(void *context, const char *text),
                  void *context);
