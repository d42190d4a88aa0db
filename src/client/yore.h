/*
 * libyore: snapshots and versions of files in a running yore mount. Link with -lyore.
 *
 * A function that gives an int gives 0 or more for success, and otherwise a negative errno whose
 * cause yore_error tells. -ENODEV means that the path is in no yore volume.
 */
#ifndef YORE_H
#define YORE_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Holds the results of calls. One thread at a time may use it; there is no other state. */
struct yore;

/* NULL if memory ran out. */
struct yore *yore_new(void);

/* Takes NULL. */
void yore_free(struct yore *yore);

/* Why the last call failed, or "". It may hold any bytes of a path. Valid until the next call. */
const char *yore_error(const struct yore *yore);

/*
 * Takes a snapshot of the file or tree at `path`. `name` may be NULL, and so may `moment`, which
 * otherwise receives a text that names the snapshot after @ and is valid until the next call.
 */
int yore_snapshot(struct yore *yore, const char *path, const char *name, const char **moment);

#define YORE_VERSION_REMOVED 1U /* the file left here; there is nothing to read at this moment */
#define YORE_VERSION_DROPPED 2U /* pruning has dropped its content */

/* The library owns it. Later releases add members at the end only, and flags. */
struct yore_version {
    size_t struct_size;  /* of this structure, in the library that is running */
    const char *moment;  /* such as "r1042": open PATH@r1042 to read the version */
    const char *path;    /* that it had then, from the root of the volume */
    const char *op;      /* as `yore log` prints it */
    const char *program; /* that made it */
    int64_t time;        /* in nanoseconds since 1970 */
    uint64_t size;
    uint32_t uid;
    uint32_t flags;
};

/*
 * Calls `each` with the rows of `yore log PATH`, newest first. A version is valid during the call
 * only. If `each` returns anything but 0, the listing stops and that is the result.
 */
typedef int (*yore_version_fn)(void *context, const struct yore_version *version);
int yore_versions(struct yore *yore, const char *path, yore_version_fn each, void *context);

#ifdef __cplusplus
}
#endif

#endif
