/* Finding and removing yore's mounts in the kernel's mount table. */
#pragma once

#include <stdbool.h>
#include <sys/types.h>

#include "base/bytes.h"
#include "base/error.h"

/* The absolute path of `path` without symlinks. Unlike realpath it works on a dead mount. */
int mountpoint_resolve(const char *path, struct buffer *absolute);

/* Whether the topmost mount on `absolute` is a yore mount, alive or not. */
bool mountpoint_is_yore(const char *absolute);

/* Whether it is a yore mount whose daemon has gone. */
bool mountpoint_is_dead(const char *absolute);

/* Unmounts, through fusermount3 for an ordinary user. -EBUSY if it is in use and not `lazy`. */
int mountpoint_unmount(const char *absolute, bool lazy, struct error *error);

/* The device number of the topmost mount on `absolute`, if that is a yore mount; else 0. */
dev_t mountpoint_device(const char *absolute);

/* Whether a mount in this namespace serves the store, and its daemon is alive. */
bool mountpoint_serves(const char *store);

/* Replaces `point` with where that mount is. -ENOENT if there is none. */
int mountpoint_of_store(const char *store, struct buffer *point);

/*
 * A path that names the mount of `path`: `path` itself, unless that lies in a plain copy, as the
 * working directory of a shell that was inside before the mount does. `point` may hold the result.
 */
const char *mountpoint_for(const char *path, struct buffer *point);
