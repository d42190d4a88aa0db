/*
 * The order in which the data of a range goes into a pack. Files that have stood at one path form a
 * family. Families come in the order of their first appearance, each cut into slabs by file offset.
 * Within a slab comes first what is current, in the order of the file, and then each older version,
 * newest first. So the current version is contiguous, and every version follows its neighbour.
 *
 * The facts and the index only guide the order. Every byte of every blob is in exactly one stretch.
 */
#pragma once

#include "store/pack/job.h"

#define SLAB_SIZE (4 * MIB)

/* Part of a blob, and where it stood. */
struct stretch {
    uint64_t address;
    uint64_t offset;
    uint32_t blob_size;
    uint32_t skip;
    uint32_t length;
    uint32_t file;
    uint32_t run;    /* stretches of one version have the same; higher is newer */
    uint32_t family; /* until the plan is ordered, the order of writing */
};

struct stretches ARRAY(struct stretch);

/* A state from before the range, which a family's first version in it is likely to resemble. */
struct ancestor {
    uint32_t family;
    uint64_t line;
    uint64_t ino;
    uint64_t moment;
};

struct planned_file;

struct plan {
    struct job *job;
    const struct ranges *live; /* the keys to keep; NULL for all */
    struct range range;
    uint64_t bytes; /* how many must be in stretches */
    struct stretches stretches;
    struct ARRAY(struct ancestor) ancestors; /* by family, once ordered */

    uint64_t first_change;
    struct ARRAY(struct planned_file) files;
    struct map file_index;
};

#define AUTO_PLAN CLEANUP(plan_free) struct plan

struct plan plan_of(struct job *job, uint64_t start, const struct ranges *live);
void plan_free(struct plan *plan);

/* Extends the range by a segment, or a pack that no rewrite has touched. -EBADMSG for damage. */
int plan_add(struct plan *plan, struct unit unit);

int plan_order(struct plan *plan);
