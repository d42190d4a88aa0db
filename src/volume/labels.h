/*
 * Snapshots and the names of clones. Both are settings, so they are in the log and have a past.
 *
 *   snapshot/TIME        line, moment, inode, uid, scheduled (varints), name, path (strings)
 *   snapshot-name/NAME   TIME
 *   clone/NAME           line, uid (varints), time (signed), merged, merged_into (varints)
 *
 * TIME is UNIXTIME.FRACTION with nine decimals. A reader passes over bytes after the last field.
 */
#pragma once

#include "volume/volume.h"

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
    /* The moment of its own line that was last merged, or 0: the base of the next merge. */
    uint64_t merged;
    uint64_t merged_into; /* a line */
};

/* These give -ENOENT if there is none. The name from clone_by_line is in `name`. */
int clone_by_name(struct view view, struct slice name, struct clone *clone);
int clone_by_line(struct view view, uint64_t line, struct buffer *name, struct clone *clone);

static inline bool clone_admits(const struct volume *volume, const struct clone *clone,
                                const struct caller *caller)
{
    return volume_is_owner(volume, caller) || caller->actor.uid == clone->uid;
}

/*
 * 0 if the caller may see the line: the main line, or a clone that admits them. -ENOENT otherwise.
 * The volume's owner may also see the lines that have no name.
 */
int line_check(const struct volume *volume, struct reader *reader, uint64_t line,
               const struct caller *caller);

/* The same for the line of a snapshot, which whoever took it may always see. */
int snapshot_check(const struct volume *volume, struct reader *reader,
                   const struct snapshot *snapshot, const struct caller *caller);

/* Whether a setting is that of a clone. */
bool setting_is_clone(struct slice key);

typedef int (*clone_fn)(void *context, const struct clone *clone);
int clones_each(struct view view, clone_fn each, void *context);

int edit_clone(struct edit *edit, const struct clone *clone, bool present);
