/* Where a mount's store, plain copy and mount point are, and whether they can be there. */
#pragma once

#include "mount/mount.h"

/*
 * Sets the paths in `mount`; the store's is not yet absolute without a plain copy. Clears away the
 * mounts of daemons that have died. Nothing is written.
 */
int places_resolve(struct mount *mount, struct error *error);

/* Whether the mount covers its plain copy. */
bool places_hide_directory(const struct mount *mount);
