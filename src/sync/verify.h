/* Checking that a remote holds all that a join needs. */
#pragma once

#include "sync/round.h"

struct verification {
    /* Hears of each object that is missing or damaged. A negative errno ends the check. */
    int (*found)(void *context, const char *object, const char *problem);
    void *context;

    uint64_t objects;
    uint64_t bytes; /* of their content */
    uint64_t problems;
};

/* Fetches and authenticates every entry from the root on, and every object that they refer to. */
int round_verify(struct round *round, struct verification *verification);
