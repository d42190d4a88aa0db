/* The changes of a store, by number and by time. Pruning and damage leave gaps in the numbers. */
#pragma once

#include "store/view.h"

#define ANY_LINE CHANGE_LIMIT

/* What the index knows of a change. */
struct stub {
    uint64_t number;
    uint64_t line;
    int64_t time;
    uint64_t position; /* of its record */
};

/* The newest change, of any line, at or before `moment`. -ENOENT if there is none. */
int timeline_stub(struct reader *reader, uint64_t moment, struct stub *stub);

/* A whole change, read from the log. All zeroes is none; it can be used again and again. */
struct loaded {
    struct change change;
    struct buffer bytes;
};

#define AUTO_LOADED CLEANUP(loaded_free) struct loaded

void loaded_free(struct loaded *loaded);

/* -ENOENT if there is no change of that number. */
int timeline_load(struct reader *reader, uint64_t number, struct loaded *loaded);

enum order {
    NEWEST_FIRST,
    OLDEST_FIRST,
};

/*
 * The changes in (after, view.moment] that the view's line sees: its own and, up to where it
 * starts, those of its parents. For ANY_LINE, all. A change is valid during the call only.
 */
typedef int (*change_fn)(void *context, const struct change *change);
int timeline_each(struct view view, uint64_t after, enum order order, change_fn each,
                  void *context);

/*
 * The moment that was the present when the clock showed `time`. If it showed that more than once,
 * the change made at exactly that time wins, then the one made closest before it. -ENOENT if the
 * time is before the first change, or after `now` and no clock of the store's has shown it.
 */
int timeline_moment_at(struct reader *reader, int64_t time, int64_t now, uint64_t *moment);

/* A stretch of the log that was found damaged while the index was built. */
struct damage {
    uint64_t from; /* positions */
    uint64_t to;
    bool lost;       /* not only data is gone, but whole changes: */
    uint64_t after;  /* those after this one */
    uint64_t before; /* and before this one; 0 until one follows */
};

typedef int (*damage_fn)(void *context, const struct damage *damage);
int timeline_damage(struct reader *reader, damage_fn each, void *context);
