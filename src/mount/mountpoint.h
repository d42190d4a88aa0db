/* Finding and removing yore's mounts in the kernel's mount table. */
#pragma once

#include <stdbool.h>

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
