/*
 * Recording plain files in the store, many to a change. Files are read while no lock is held, so
 * each order names the state that it expects, and is dropped if the mount has moved on from that.
 *
 * No file is ever seen half read: data that outgrows a change goes ahead, into an inode that has
 * no name.
 */
#pragma once

#include "plain/metadata.h"

struct run;
struct order;

struct batch {
    struct copy *copy;
    enum op op;
    struct actor actor;
    bool moves_base; /* its changes are what the files hold, so the base can pass over them */
    bool dry_run;
    bool no_room; /* it failed for want of space */

    struct ARRAY(struct order) orders;
    struct ARRAY(struct run) runs;
    struct buffer data;
    struct buffer values; /* names and attributes */
    struct map changes;   /* those that it has made */
    struct numbers spare_inos;

    /* The file that is being read. */
    size_t first_run;
    struct inode carrier; /* ino 0 until data has gone ahead */
};

#define AUTO_BATCH CLEANUP(batch_free) struct batch

void batch_free(struct batch *batch);

/* What batch_read found. */
struct reading {
    uint64_t ino;
    unsigned lacks;
    bool changed;
    bool steady; /* nothing suggests that it was written while it was read */
};

/*
 * Records how the node differs from `known`, which has its type, or if that is empty records it as
 * a new inode. It settles the node.
 */
int batch_read(struct batch *batch, struct node *node, const struct state *known,
               struct reading *reading);

/* Turns a name that holds `old`, or for an empty one nothing, to `target`, which may be 0. */
struct binding {
    uint64_t directory;
    const char *name;
    struct inode old;
    uint64_t target;
    uint64_t target_change;    /* its state, unless the batch has made or changed it */
    const struct stat *status; /* of a plain file that is known to equal the target, or NULL */
};

int batch_bind(struct batch *batch, const struct binding *binding);

/* Commits, if it is large enough or `in_any_case`. Between a new inode and its name, it must not.
 */
int batch_commit(struct batch *batch, bool in_any_case);
