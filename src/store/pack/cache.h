/* Decoded frames, shared between threads, in bounded memory. The least recently used go first. */
#pragma once

#include <stdatomic.h>

#include "base/bytes.h"
#include "base/map.h"

/* Never changed once it is in a cache. */
struct decoded {
    struct buffer bytes;
    struct buffer table; /* an array of whatever this kind of frame lists */

    _Atomic unsigned references;
    uint64_t key;
    struct decoded *newer;
    struct decoded *older;
};

#define AUTO_DECODED CLEANUP(decoded_release) struct decoded

/* Empty, with one reference. NULL if memory ran out. */
struct decoded *decoded_new(void);
void decoded_release(struct decoded **decoded);

struct frame_cache {
    pthread_mutex_t lock;
    struct map items;
    struct decoded *newest;
    struct decoded *oldest;
    size_t bytes;
    size_t limit;
};

struct frame_cache cache_of(size_t limit);
void cache_free(struct frame_cache *cache);

/* A reference, or NULL. */
struct decoded *cache_get(struct frame_cache *cache, uint64_t key);

/* Takes a reference of its own, if it has use and room for the frame. */
void cache_offer(struct frame_cache *cache, uint64_t key, struct decoded *decoded);
