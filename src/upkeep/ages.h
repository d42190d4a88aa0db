/*
 * How old a change is, by a reckoning that a clock which jumps ahead cannot inflate.
 *
 * An age is the sum of the pauses between the changes since. A pause counts in full if it is short,
 * or if the running daemon saw it pass on a clock that cannot be set. Nobody can tell any other
 * from a jump, so it counts for at most a quarter of the age that is in question.
 */
#pragma once

#include "upkeep/census.h"

/* Since `time`, when `head` was the newest change, the wall clock has run true. */
struct witness {
    uint64_t head;
    int64_t time;
    int64_t offset; /* of the wall clock from the time since boot */
    int64_t now;
};

/* Sets `now`, and starts anew if the clock has been set, or if the witness is all zeroes. */
void witness_update(struct witness *witness, uint64_t head);

struct horizon {
    int64_t age;
    uint64_t moment; /* the newest change that has that age; 0 for none */
    int64_t wait;    /* until the next change has it; FOREVER if there is none */
};

struct horizon horizon_find(const struct census *census, const struct witness *witness,
                            int64_t age);

/* Numbers the spans between multiples of `every`. A time on a multiple ends its span. */
static inline int64_t span_of(int64_t time, int64_t every)
{
    return time / every + (time % every > 0);
}
