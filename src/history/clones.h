/*
 * Making, merging and deleting clones; volume/labels.h reads them. None of these is for use during
 * an edit, nor by a thread that serves FUSE. To a caller whom a clone does not admit, it is absent.
 */
#pragma once

#include "history/merge.h"
#include "volume/labels.h"

#define MAIN_NAME "main" /* what people call the main line */

/*
 * `from.moment` may be PRESENT, which takes in dirty mapped pages. A clone shows permissions as
 * they were, so for anyone but the volume's owner the past is -EACCES if it would let them read
 * something that has been closed to them since.
 */
int clone_make(struct volume *volume, const struct caller *caller, struct slice name,
               struct point from, struct error *error);

/* Fails as that would, but makes none. */
int clone_rehearse(struct volume *volume, const struct caller *caller, struct slice name,
                   struct point from, struct error *error);

int clone_find(const struct volume *volume, const struct caller *caller, struct view view,
               struct slice name, struct clone *clone, struct error *error);

/* The line that a clone merges into: its nearest parent that has not been deleted. */
int clone_parent(struct view view, const struct clone *clone, uint64_t *line, struct buffer *name);

/* Whether it has changed files since it was made or last merged: 1 or 0. */
int clone_has_news(struct view view, const struct clone *clone);

/* `merge` gives the caller and the options; the rest is filled in here. As merge_run. */
int clone_merge(struct volume *volume, struct slice name, struct merge merge,
                struct effects *effects, struct error *error);

/* -EBUSY while a file in it is open for writing. */
int clone_delete(struct volume *volume, const struct caller *caller, struct slice name,
                 struct error *error);
