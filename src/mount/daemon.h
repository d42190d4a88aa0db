/* The life of the process that serves one mount. */
#pragma once

#include <stdbool.h>

#include "base/error.h"

struct daemon_options {
    const char *store; /* made if absent or empty */
    const char *mountpoint;
    const char *options; /* what followed -o, comma-separated; NULL for none */
    bool foreground;
    /* Hears warnings until the mount is ready, and for good in the foreground. */
    struct reporter reporter;
};

/*
 * Mounts. Returns once the mount is ready and a background process serves it; in the foreground,
 * once it has been unmounted. -EINVAL means that an option was wrong.
 */
int daemon_run(const struct daemon_options *options, struct error *error);
