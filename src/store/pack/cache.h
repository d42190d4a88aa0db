/* Decoded frames, shared between threads, in bounded memory. The least recently used go first. */
#pragma once

#include <stdatomic.h>

#include "base/map.h"
#include "store/pack/file.h"

/* Never changed once it is in a cache. */
struct decoded {
    struct buffer bytes;
    struct buffer table; /* an array of whatever this kind of frame lists */

    _Atomic unsigned references;
    _Atomic size_t served; /* bytes that have been read from it */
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
    struct ARRAY(struct decompressor) idle;
};

struct frame_cache cache_of(size_t limit);
void cache_free(struct frame_cache *cache);

/* A reference, or NULL. */
struct decoded *cache_get(struct frame_cache *cache, uint64_t key);

/*
 * As decoded_new, for literals. Fresh memory costs more than decoding into it, so this takes over
 * that of a frame which is spent or about to go.
 */
struct decoded *cache_recycle(struct frame_cache *cache);

/*
 * Counts bytes as read from a frame of literals. One that has served as many as it has is spent,
 * and goes first. So a long sequential read pushes nothing else out.
 */
void cache_count(struct frame_cache *cache, struct decoded *decoded, size_t size);

/* Drops the frames with keys in [from, to). */
void cache_forget(struct frame_cache *cache, uint64_t from, uint64_t to);

struct decompressor cache_borrow(struct frame_cache *cache);
void cache_give_back(struct frame_cache *cache, struct decompressor decompressor);

/* Takes a reference of its own, if it has use and room for the frame. */
void cache_offer(struct frame_cache *cache, uint64_t key, struct decoded *decoded);
