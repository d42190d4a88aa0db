/* Draws a plan, checks it, makes it one change and announces that. */
#pragma once

#include "history/plan.h"

struct job {
    uint64_t line;
    const struct caller *caller;
    enum op op;
    int64_t made; /* 0 for now */
    bool trusted; /* do not ask whether the caller could have done it by hand */
    bool dry_run;
    bool quiet; /* the caller writes back and announces */

    /*
     * It is called without the write lock first. If something that the plan rests on changes
     * meanwhile, it is called again with the lock held. -EEXIST means that its remarks tell of
     * conflicts; they alone are then the effects.
     */
    int (*draw)(void *context, struct plan *plan);
    /* Optional. States further facts, once the plan's own have been stated. */
    int (*amend)(void *context, struct edit *edit);
    void *context;
};

/*
 * Not during an edit, nor from a thread that serves FUSE. It writes back dirty pages first, and
 * heals a damaged index. If there is nothing to do, no change is made.
 */
int job_run(struct volume *volume, const struct job *job, struct effects *effects,
            struct error *error);
