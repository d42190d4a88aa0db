/* What restore, vrevert and vextract share. */
#pragma once

#include "cli/effects.h"

/*
 * Restores `path` as it is at the request's "at". `destination` is NULL for its own place; one that
 * is not in the same volume gets a copy by cp. -EEXIST if that is taken and not `overwrite`.
 */
int restoring_run(struct invocation *call, json_t *request, const char *path,
                  const char *destination, bool overwrite);

/* A request for the moment that -d or -n names; with neither, for the first state of the path. */
int restoring_wayback(struct invocation *call, const char *path, json_t **request);
