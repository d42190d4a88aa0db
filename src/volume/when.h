/* From the moment that a person wrote to a moment of the store. */
#pragma once

#include "volume/moment.h"
#include "volume/volume.h"

/*
 * Moves `view` to the moment; a snapshot also gives its own line. -ENOENT if there is no such
 * moment, or not yet. MOMENT_BACK depends on a path, and is for volume/shift.h.
 */
int when_resolve(struct volume *volume, const struct caller *caller, const struct moment *moment,
                 struct view *view);
