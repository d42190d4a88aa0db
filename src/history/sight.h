/*
 * Which names a caller may be shown: those in directories that they can list, both then and now.
 * That goes for each name along a path. The one exception is a directory of their own on the path
 * that they asked about, so that a home inside a folder that cannot be listed has a history.
 */
#pragma once

#include "base/map.h"
#include "volume/caller.h"
#include "volume/path.h"

/* Set the first two members. It remembers directories, so it serves one request only. */
struct sight {
    const struct caller *caller;
    struct slice asked; /* borrowed */
    struct map folders;
};

void sight_free(struct sight *sight);

/*
 * Replaces `path` with that of a name; directory 0 stands for the root itself. Returns 1 if the
 * caller may be shown it, and 0 if not or if its directory is not in the tree.
 */
int sight_path(struct sight *sight, struct view view, const struct step *step, struct buffer *path);
