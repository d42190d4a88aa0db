/* A background thread that sleeps until it is woken, and can be told to stop. */
#pragma once

#include <signal.h>
#include <stdatomic.h>

#include "base/clock.h"

#define FOREVER INT64_C(-1)

/* All zeroes is a worker that is not running; waking or stopping that does nothing. */
struct worker {
    pthread_t thread;
    int event; /* an eventfd; readable while a wake-up is pending */
    _Atomic bool running;
    _Atomic bool stopping;
    void (*run)(void *context);
    void *context;
};

/* The signals that ask a process to end. Workers leave them to the main thread. */
sigset_t stop_signals(void);

/* `name` shows in ps and debuggers, and has at most 15 bytes. */
int worker_start(struct worker *worker, const char *name, void (*run)(void *context),
                 void *context);

/* Ends the worker's current sleep, or else its next. Not to be raced with worker_stop. */
void worker_wake(struct worker *worker);

/* Sets `stopping`, wakes the worker and waits for `run` to return. */
void worker_stop(struct worker *worker);

/* For the worker itself. Sleeps for `duration` or until woken; false once it should stop. */
bool worker_sleep(struct worker *worker, int64_t duration);
