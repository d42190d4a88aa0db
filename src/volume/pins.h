/*
 * What "now" means to each process, so that one copy of dir@now or dir@5min-ago sees one moment.
 *
 * A command keeps its now for life. That is a process with such a path among its arguments, or one
 * that asks in its first two seconds, before it has changed the volume. Any other, such as a shell,
 * keeps it until it changes the volume or has not asked for a second.
 */
#pragma once

#include "base/map.h"
#include "store/change.h"

struct now {
    uint64_t moment;
    int64_t time;
};

/* All zeroes is empty. */
struct pins {
    pthread_mutex_t lock;
    struct map by_pid;
    size_t sweep_at;
    char separator;
};

void pins_free(struct pins *pins);

/* The actor's now: an earlier one that it still holds, or else `actual`. */
struct now pins_ask(struct pins *pins, const struct actor *actor, struct now actual);

void pins_note_change(struct pins *pins, const struct actor *actor);
