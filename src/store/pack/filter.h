/* The first pass of a rewrite: all of the log goes through the caller's filter, once. */
#pragma once

#include "store/pack/job.h"
#include "store/rewrite.h"

struct filtered {
    struct ranges live; /* the keys that surviving facts refer to */
    bool changed;
    uint64_t dropped;
    uint64_t replaced;
    uint64_t heads_freed; /* an estimate */
};

/* Unless it is a dry run, puts new heads on the draft for each unit in which anything changes. */
int filter_log(struct job *job, const struct rewrite *rewrite, struct filtered *filtered);
