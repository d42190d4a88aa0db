/*
 * The three-way merge: what changed from a base to their view is brought into a line's present, as
 * one change that copies no data. Its cost follows what they changed.
 *
 * Files are matched by inode number, and a file that was saved by rename continues the one that it
 * replaced. If our side is still the base, the result is their tree exactly, inode numbers too.
 *
 * - Equal results are no conflict. An edit or a rename beats a removal, and brings back the
 *   directories above it. A rename and an edit both apply.
 * - If both renamed a file, or directory renames cross, our name stays.
 * - Two new directories under one name are joined.
 * - Different content or metadata in one file, and different files under one name, are a conflict:
 *   see history/conflicts.h. Our file keeps its inode.
 * - A .git directory, and an SQLite database with its journals, come whole from one side or
 *   conflict as a whole.
 */
#pragma once

#include "base/map.h"
#include "history/effects.h"
#include "volume/volume.h"

struct point {
    uint64_t line;
    uint64_t moment;
};

struct merge {
    uint64_t line;          /* ours */
    struct point base;      /* on any line */
    struct point theirs;    /* PRESENT is not allowed */
    const char *our_name;   /* for the entries of conflict directories: valid names, of at most */
    const char *their_name; /* 240 bytes */

    const struct caller *caller; /* its actor goes into the change */
    enum op op;
    int64_t made;    /* the change's `made`; 0 for now */
    bool trusted;    /* do not ask whether the caller could have done it by hand */
    bool keep_both;  /* leave conflict directories, rather than refuse */
    bool keep_times; /* content that is replaced gets their mtime, not the present */
    bool carry_lost; /* content of theirs that is dropped or damaged comes as dropped */
    bool dry_run;
    bool quiet; /* the caller writes back and announces, so any thread may merge */

    const struct map *held; /* optional: inodes of ours that count as edited */

    /* Optional. A name in place of `their_name`, or NULL, given the change that began their
     * version. */
    const char *(*name_theirs)(void *context, struct reader *reader, uint64_t change);

    /*
     * Optional. Called once, under the write lock, after the merge's own facts. It may state
     * settings, or fail and so call the merge off. The edit's view is the line before the merge.
     * The change is made if either has stated a fact.
     */
    int (*amend)(void *context, struct edit *edit);
    void *context;
};

/*
 * Writes back, merges and announces; so not during an edit, nor from a thread that serves FUSE.
 * Hold no reader. It heals a damaged index itself. `effects` starts empty, and the caller frees it.
 *
 * -EEXIST if there are conflicts and not `keep_both`: `effects` lists them, and nothing is changed.
 * -ENODATA or -EIO if content of theirs that is needed was dropped or damaged, and not
 * `carry_lost`.
 */
int merge_run(struct volume *volume, const struct merge *merge, struct effects *effects,
              struct error *error);
