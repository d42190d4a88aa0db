/* How long work on a store shows its progress, and is slowed down or stopped. */
#pragma once

#include <stdint.h>

/* All zeroes is nobody listening. */
struct progress {
    /*
     * Called every few milliseconds of work, with no lock held that a writer needs. `stage` is a
     * word for people, and `done` and `total` are bytes of that stage. It may sleep. A negative
     * errno ends the work with that result.
     */
    int (*step)(void *context, const char *stage, uint64_t done, uint64_t total);
    void *context;
};
