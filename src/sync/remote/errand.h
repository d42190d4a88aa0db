/*
 * A system call on a dead NFS or sshfs mount can block for ever, and nothing interrupts it. So a
 * request to a directory runs on a thread of its own, which the caller abandons on a time-out or
 * cancellation. That thread touches only its errand, and never the caller's memory.
 */
#pragma once

#include "sync/remote/transport.h"

struct errand {
    char *path; /* of the directory */
    enum verb verb;
    char name[REMOTE_NAME_LIMIT + 1];
    char after[REMOTE_NAME_LIMIT + 1];
    uint64_t offset;
    size_t size; /* as in the request; for a write, that of the body */
    bool sweep;  /* also remove what writers that died have left */

    struct buffer reply;
    struct listing page;
    struct error error;
};

/* These are for the errand's thread. They give -ECANCELED once nobody waits. */

/* Shows that the disk answers. */
int errand_progress(struct errand *errand);

/* The same, before a wait for the disk to take `size` bytes, which is given longer. */
int errand_progress_before_sync(struct errand *errand, size_t size);

/* Lets through some of the `wanted` bytes, as the rate limit allows, and returns how many. */
int errand_admit(struct errand *errand, enum direction direction, size_t wanted);

int errand_copy_body(struct errand *errand, size_t offset, void *data, size_t size);
