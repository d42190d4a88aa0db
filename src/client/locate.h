/* Finding the running mount that holds a user's path. */
#pragma once

#include <sys/types.h>

#include "base/error.h"
#include "base/json.h"

/* All zeroes is empty. */
struct location {
    struct buffer socket; /* the daemon's abstract name */
    uid_t owner;
    json_t *place;      /* the deepest directory of the path that exists, in the daemon's terms */
    struct buffer rest; /* the path below that directory */
};

#define AUTO_LOCATION CLEANUP(location_free) struct location

void location_free(struct location *location);

/*
 * Neither `path` nor its parents need exist. A last component that is a symlink means the link
 * itself, which has a history of its own, unless a slash follows it, or the link lies outside any
 * volume and leads to a directory. Nothing in the mount stays open.
 *
 * -ENODEV if the path is in no volume; -ENOTCONN if the mount's daemon has gone.
 */
int locate(const char *path, struct location *location, struct error *error);
