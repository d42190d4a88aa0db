/* Putting back a file or a tree, as one change that copies no data. */
#pragma once

#include "history/effects.h"
#include "volume/live.h"

struct restore {
    const struct caller *caller;
    struct source source; /* the caller is known to reach it */
    uint64_t line;
    struct slice path; /* where it is to stand */

    /*
     * Make new files, and leave all others alone. As with cp, a file goes into a directory that is
     * at `path`, under `name`. Without `copy`, the path becomes just what the source was, and
     * directories above it that have been removed come back.
     */
    bool copy;
    struct slice name;
    bool overwrite;  /* a copy may replace a file */
    bool trees_only; /* `path` was given as a directory, and none is there */

    bool keep_times;
    bool skip_lost; /* pass over what was dropped or damaged, rather than refuse */
    bool dry_run;
};

/*
 * A directory is read in as many changes, between which its files are not whole. If such changes
 * come next after the view, this moves it on to the last.
 */
int restore_pass_import(struct view *view);

/* As job_run. -EEXIST if a copy's place is taken. */
int restore_run(struct volume *volume, const struct restore *restore, struct effects *effects,
                struct error *error);
