/*
 * Taking and deleting snapshots; volume/labels.h reads them. Each makes one change, so they are not
 * for use during an edit, nor by a thread that serves FUSE.
 */
#pragma once

#include "volume/labels.h"
#include "volume/volume.h"

#define LABEL_LIMIT 200 /* bytes in the name of a snapshot or a clone */

/*
 * The caller sets `line`, `moment`, `ino`, `scheduled` and `name`; this sets `time` and `uid`. The
 * moment may be PRESENT, which takes in dirty mapped pages and is replaced by its number. `path` is
 * stored but not handed back. -EEXIST if the name is taken.
 */
int snapshot_take(struct volume *volume, const struct caller *caller, struct snapshot *snapshot,
                  struct error *error);

/* The same, but it takes none and leaves `time` alone. */
int snapshot_rehearse(struct volume *volume, const struct caller *caller, struct snapshot *snapshot,
                      struct error *error);

/*
 * Deletes the snapshots that were taken at these times, which must all differ. Unless the caller
 * owns the volume or took them all, -EPERM. -ENOENT if one is not there. All or none go.
 */
int snapshots_delete(struct volume *volume, const struct caller *caller, const int64_t *times,
                     size_t count, struct error *error);

/* -EPERM unless the caller owns the volume or took the snapshot. */
int snapshot_check_deletion(const struct volume *volume, const struct caller *caller,
                            const struct snapshot *snapshot, struct error *error);
