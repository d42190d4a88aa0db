/*
 * Makes one call fail: of the simulated disk, of the allocator, or of those through which the index
 * reaches its files. The program is linked so that these calls come here, also from LMDB and zstd.
 */
#pragma once

#include "crash/rig.h"

enum fault_kind {
    FAULT_IO,     /* EIO, from any call on a file */
    FAULT_FULL,   /* ENOSPC, from a call that can need room */
    FAULT_MEMORY, /* from an allocation */
};

struct fault {
    enum fault_kind kind;
    size_t point; /* how many calls of its kind succeed first */
    bool lasting; /* all later ones fail too */

    /* Set as calls are made. */
    size_t calls;
    char struck[DISK_PATH_SIZE + 16]; /* the first call that failed; empty for none */
};

/* Between these two the fault can strike. It takes the hook of the rig's disk. */
void fault_arm(struct fault *fault, struct rig *rig);
void fault_disarm(void);

/* Allocations less frees, since the program began. */
long allocations_held(void);
