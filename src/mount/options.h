/* What follows -o. */
#pragma once

#include "volume/volume.h"

struct mount_options {
    struct volume_options volume;
    bool set_ids; /* set-uid programs work */
    bool no_exec;
};

/* `list` is comma-separated, or NULL. -EINVAL for a wrong option. */
int mount_options_parse(const char *list, struct mount_options *options, struct error *error);
