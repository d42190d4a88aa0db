/* Where `yore restore` takes a tree when it is given no moment. */
#pragma once

#include "store/view.h"
#include "volume/caller.h"

/*
 * The moment before the newest version anywhere in the directory at `path`: that of the row before
 * it in the directory's log. A save by rename counts with the writing of its temporary file, and a
 * removed directory with its emptying. The moment is never within a version of a file: versions
 * that overlap are taken back together. -ENOENT if the tree is as it was made or first read in.
 */
int tree_step_back(struct view view, const struct caller *caller, struct slice path,
                   uint64_t *moment);
