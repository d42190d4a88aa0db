/*
 * Snapshots and the names of clones. Both are settings, so they are in the log and have a past.
 *
 *   snapshot/TIME        line, moment, inode, uid, scheduled (varints), name, path (strings)
 *   snapshot-name/NAME   TIME
 *   clone/NAME           line, uid (varints), time (signed)
 *
 * TIME is UNIXTIME.FRACTION with nine decimals. A reader passes over bytes after the last field.
 */
#pragma once

#include "store/edit.h"

/* Slices are borrowed, as from any query. */
struct snapshot {
    int64_t time; /* when it was taken; no two share one */
    uint64_t line;
    uint64_t moment;
    uint64_t ino; /* it protects this file or tree */
    uint32_t uid;
    bool scheduled;    /* a policy took it, and may thin it */
    struct slice name; /* empty for none */
    struct slice path; /* of `ino`, at its moment */
};

/* Appends the time that names a snapshot. */
void put_snapshot_time(struct buffer *buffer, int64_t time);

/* These give -ENOENT if there is none. */
int snapshot_by_time(struct view view, int64_t time, struct snapshot *snapshot);
int snapshot_by_name(struct view view, struct slice name, struct snapshot *snapshot);

/* Oldest first. */
typedef int (*snapshot_fn)(void *context, const struct snapshot *snapshot);
int snapshots_each(struct view view, snapshot_fn each, void *context);

/* States the facts that make the snapshot, or if not `present` delete it. */
int edit_snapshot(struct edit *edit, const struct snapshot *snapshot, bool present);

/* The line of a deleted clone has no name, and lives on only in the lines that start from it. */
struct clone {
    struct slice name;
    uint64_t line;
    uint32_t uid; /* only this user and the volume's owner can enter it */
    int64_t time;
};

int clone_by_name(struct view view, struct slice name, struct clone *clone);

typedef int (*clone_fn)(void *context, const struct clone *clone);
int clones_each(struct view view, clone_fn each, void *context);

int edit_clone(struct edit *edit, const struct clone *clone, bool present);
