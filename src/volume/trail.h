/*
 * The versions of a path, newest first.
 *
 * They are first whatever the path has held: across save-by-rename, removals, and parents that were
 * made again. If the earliest of those came from another path, the trail goes on there, with that
 * file's versions and then with those of the files that it replaced.
 */
#pragma once

#include "volume/path.h"

/* A span in which the trail runs through one name in one directory. */
struct stretch {
    struct step step; /* directory 0 for the root itself */
    uint64_t from;    /* the name holds something at this moment */
    uint64_t to;
    uint64_t first; /* the numbers of its versions, as view_name_versions counts */
    uint64_t last;
    uint64_t unique; /* how many of them are not also in the newer stretch */
};

struct trail {
    struct view view;
    struct ARRAY(struct stretch) stretches; /* newest first */
    bool current;                           /* the newest version is there at the view's moment */
    uint64_t count;                         /* of versions */
};

#define AUTO_TRAIL CLEANUP(trail_free) struct trail
#define WHOLE_TRAIL UINT64_MAX

/* Follows the path back from the view's moment, until it has more than `wanted` versions. */
int trail_find(struct view view, struct slice path, uint64_t wanted, struct trail *trail);
void trail_free(struct trail *trail);

/* A version, in its last state at its place on the trail. */
struct holding {
    const struct step *step;
    uint64_t since;  /* the change that completed it there */
    uint64_t moment; /* the last at which it was there */
    struct inode inode;
};

/*
 * Version `index`, from 0 for the newest; -ENOENT past the oldest. The cost is logarithmic. The
 * last version of a removed directory is that from before its remover began to empty it.
 */
int trail_version(const struct trail *trail, uint64_t index, struct holding *holding);

/* What the trail held last, just as it was then; -ENOENT if it never held anything. */
int trail_last(const struct trail *trail, struct holding *holding);

/* The stretch that a moment lies in, or NULL. */
const struct stretch *trail_stretch_at(const struct trail *trail, uint64_t moment);

/* What the trail held at a moment, in its state of then; -ENOENT for nothing. */
int trail_at(const struct trail *trail, uint64_t moment, struct holding *holding);

/* Each version, newest first, more cheaply than by index. Of a directory, only the last. */
typedef int (*holding_fn)(void *context, const struct holding *holding);
int trail_each(const struct trail *trail, holding_fn each, void *context);

/* The moment before the process that removed a directory, in change `last`, began to empty it. */
int trail_before_removal(struct view view, uint64_t directory, const struct change *last,
                         uint64_t *moment);
