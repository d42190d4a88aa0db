/* A few whole objects on their way at once, so that both the cores and the link are kept busy. */
#pragma once

#include "sync/uplink.h"

#define TRANSFER_WINDOW 4

struct transfer {
    uint64_t id; /* the caller's */
    struct object_name name;
    struct buffer content;

    struct uplink *uplink;
    bool sending;
    pthread_t thread;
    int result;
    struct error error;
};

/* A queue for one thread's use. All zeroes is empty. */
struct transfers {
    struct transfer slots[TRANSFER_WINDOW];
    size_t first;
    size_t count;
};

#define AUTO_TRANSFERS CLEANUP(transfers_free) struct transfers

/* Waits for those that are under way, and leaves the queue empty. */
void transfers_free(struct transfers *transfers);

static inline bool transfers_full(const struct transfers *transfers)
{
    return transfers->count == TRANSFER_WINDOW;
}

static inline const struct transfer *transfers_oldest(const struct transfers *transfers)
{
    return transfers->count ? &transfers->slots[transfers->first] : NULL;
}

/* These need a queue that is not full. Creating takes `content`, and leaves an empty buffer. */
int transfers_get(struct transfers *transfers, struct uplink *uplink, uint64_t id,
                  struct object_name name);
int transfers_create(struct transfers *transfers, struct uplink *uplink, uint64_t id,
                     struct object_name name, struct buffer *content);

/* Waits for the oldest, and gives its result. Unless `content` is NULL, it gets what came. */
int transfers_finish(struct transfers *transfers, struct buffer *content, struct error *error);
