/* What PATH@MOMENT names. Permission is the caller's concern: see volume/access.h. */
#pragma once

#include "volume/when.h"

#define VERSIONS_SUFFIX "versions"

/* Splits at the last separator. False if there is none, or nothing before or after it. */
bool shift_split(const struct volume *volume, struct slice name, struct slice *stem,
                 struct slice *suffix);

/*
 * Moves `view` to the moment, counting versions of `path` back from where the view was. -ENOENT if
 * there is no such moment.
 */
int shift_view(struct volume *volume, const struct caller *caller, struct slice path,
               const struct moment *moment, struct view *view);

/*
 * What `path`, as `base` has it, stands for in the view `then`. The first of these that exists:
 *
 * 1. what the path held then;
 * 2. the version on the path's trail that this very moment completed;
 * 3. the file that is at the path in `base`, under whatever name it had;
 * 4. what had the same name in the same directory, wherever that was;
 * 5. what the path's trail held.
 */
int shift_find(struct view base, struct slice path, struct view then, uint64_t *ino);

/* Both. -ENODATA if pruning has left no way to tell. */
int shift_resolve(struct volume *volume, const struct caller *caller, struct slice path,
                  const struct moment *moment, struct view *view, uint64_t *ino);
