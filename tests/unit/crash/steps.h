/*
 * The steps of a workload. What a step does follows from its seed, its number and the volume's
 * state alone, so it does the same in every run, and when it is tried again.
 */
#pragma once

#include "crash/rig.h"

struct step_kind {
    char letter; /* stands for it in a script */
    const char *name;
    int (*run)(struct rig *rig, struct random *random);
    unsigned weight; /* in a random script */
    enum {
        STEP_ADDS,     /* may make changes, and leaves earlier ones alone */
        STEP_KEEPS,    /* alters nothing that can be read */
        STEP_SYNCS,    /* the same, and makes everything durable */
        STEP_REWRITES, /* may drop history */
    } effect;
};

const struct step_kind *step_kind_of(char letter);

/* Appends the letters of `count` steps. */
void put_random_script(struct buffer *script, struct random *random, size_t count);

/* Mounts the rig if need be. A step that finds nothing to act on succeeds. */
int step_run(struct rig *rig, char letter, uint64_t seed, size_t number);
