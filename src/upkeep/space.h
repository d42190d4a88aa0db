/*
 * What takes the space, by path. Sizes are those of the data as it was written: packing then makes
 * them smaller, by amounts that belong to no one path. Bytes that several versions share count
 * once.
 */
#pragma once

#include "upkeep/cull.h"

struct space {
    char *path;           /* the lines of clones appear as .yore/clones/NAME */
    uint64_t live;        /* in the present */
    uint64_t history;     /* only in the past */
    uint64_t reclaimable; /* the part of that which the pruning would free */
};

/* All zeroes is empty. */
struct spaces {
    struct ARRAY(struct space) rows; /* largest first */
    struct space total;
};

#define AUTO_SPACES CLEANUP(spaces_free) struct spaces

void spaces_free(struct spaces *spaces);

/* One row for each path that is `depth` names below the pruning's path, or has none below it. */
int spaces_find(const struct pruning *pruning, struct reader *reader, size_t depth,
                struct spaces *spaces);

/* What deleting the pruning's disregarded snapshots would do. */
struct snapshot_space {
    uint64_t freed;     /* by the rules as they are */
    uint64_t exclusive; /* seen by no other snapshot, no clone and no present */
};

int snapshot_space_find(const struct pruning *pruning, struct reader *reader,
                        struct snapshot_space *space);
