/* The life of the process that serves one mount. */
#pragma once

#include <stdbool.h>

#include "base/error.h"
#include "store/progress.h"

struct daemon_options {
    const char *directory; /* the plain copy; NULL for none */
    const char *store;     /* made if absent or empty; NULL for .yore in `directory` */
    const char *mountpoint;
    const char *options; /* what followed -o, comma-separated; NULL for none */
    bool foreground;
    bool skip_unreadable; /* the mount may hide what cannot be read in */
    /* Hears warnings until the mount is ready, and for good in the foreground. */
    struct reporter reporter;
    /* Of reading in and writing out before the mount. A last step has a NULL stage. */
    struct progress progress;
};

/*
 * Mounts. Returns once the mount is ready and a background process serves it; in the foreground,
 * once it has been unmounted. -EINVAL means that an option was wrong.
 */
int daemon_run(const struct daemon_options *options, struct error *error);
