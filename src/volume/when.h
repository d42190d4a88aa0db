/* From the moment that a person wrote to a moment of the store. */
#pragma once

#include "volume/moment.h"
#include "volume/volume.h"

/*
 * Moves `view` to the moment; a snapshot also gives its own line. Where the past of `path` has been
 * thinned, a time gives the kept moment before it. -ENOENT if there is no such moment, or not yet.
 * MOMENT_BACK is for volume/shift.h.
 */
int when_resolve(struct volume *volume, const struct caller *caller, struct slice path,
                 const struct moment *moment, struct view *view);
