/*
 * Turning each change into what a cull leaves of it. The bytes and attributes that a kept state had
 * from states that go are stated anew in its own change.
 */
#pragma once

#include "upkeep/cull.h"

struct fact_list ARRAY(struct fact);

/* The first two are borrowed, and the rest starts as all zeroes. */
struct sieve {
    const struct cull *cull;
    struct reader *reader; /* of the history that the cull is about */
    struct fact_list facts;
    struct map debts;    /* by track: the ranges that have changed since its last kept state */
    size_t next_remnant; /* of the cull */
    struct ARRAY(void *) names; /* of the attributes among the facts */
    struct buffer encoded;
};

void sieve_free(struct sieve *sieve);

/*
 * Call it for every change of the cull's census, oldest first. Replaces `facts`, which last until
 * the next call, and returns 1 if they differ from the change's own, or else 0.
 */
int sieve_change(struct sieve *sieve, const struct change *change);
