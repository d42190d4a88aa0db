/* The inside of struct plain. Its lock comes before all of the store's. */
#pragma once

#include "plain/node.h"

struct plain {
    pthread_mutex_t lock; /* held by whoever works on `copy` */
    struct copy copy;
    struct worker follower;
    uint64_t skipped;       /* while it is opened */
    struct node mountpoint; /* the root, from opening until the mount is made */

    /* For plain_status. */
    _Atomic uint64_t moment;
    _Atomic uint64_t owed;
    _Atomic int failure;
};

void plain_free(struct plain *plain);

/* Keeps other mounts from following the directory, until its descriptor is closed. */
int plain_lock(const struct plain_options *options, struct error *error);
