/* What a control request is about: the path and the moments that its user gave. */
#pragma once

#include "mount/request.h"

/* All zeroes is none. */
struct target {
    uint64_t line;
    uint64_t moment;    /* PRESENT, unless the user's path was shifted, as in notes@~1 */
    uint64_t ino;       /* for a shifted path, what it named */
    struct buffer path; /* as in volume/path.h, with no suffix; nothing need be there */
};

#define AUTO_TARGET CLEANUP(target_free) struct target

void target_free(struct target *target);

/* Checks only that the caller can reach the deepest directory of the path that exists. */
int target_resolve(struct request *request, struct reader *reader, struct target *target);

/* The same for a further path, whose "place" and "path" are in `body`. */
int target_resolve_from(struct request *request, struct reader *reader, const json_t *body,
                        struct target *target);

/* -EROFS unless the target is in the present of the main line or of a clone. */
int target_require_live(struct request *request, struct reader *reader,
                        const struct target *target);

/*
 * What the target stands for at the moment under `key`, as PATH@MOMENT would, or without that key
 * what it is. -ENOENT, with a message, if there is nothing that the caller can reach.
 */
int target_find(struct request *request, struct reader *reader, const struct target *target,
                const char *key, struct view *view, uint64_t *ino);

/*
 * The view for the moment under `key`, where ~N counts versions of the target. Returns 1, or 0 and
 * leaves `view` alone if the request has no such key. -ENOENT, with a message, for no such moment.
 */
int target_moment(struct request *request, struct reader *reader, const struct target *target,
                  const char *key, struct view *view);
