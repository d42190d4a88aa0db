#include "store/pack/cache.h"

struct decoded *decoded_new(void)
{
    struct decoded *decoded = calloc(1, sizeof *decoded);
    if (decoded)
        decoded->references = 1;
    return decoded;
}

void decoded_release(struct decoded **decoded)
{
    struct decoded *released = TAKE(*decoded);
    if (!released || --released->references)
        return;
    buffer_free(&released->bytes);
    buffer_free(&released->table);
    free(released);
}

static size_t weight(const struct decoded *decoded)
{
    return sizeof *decoded + decoded->bytes.capacity + decoded->table.capacity;
}

static void take_out(struct frame_cache *cache, struct decoded *decoded)
{
    *(decoded->newer ? &decoded->newer->older : &cache->newest) = decoded->older;
    *(decoded->older ? &decoded->older->newer : &cache->oldest) = decoded->newer;
}

static void put_first(struct frame_cache *cache, struct decoded *decoded)
{
    decoded->newer = NULL;
    decoded->older = cache->newest;
    *(cache->newest ? &cache->newest->newer : &cache->oldest) = decoded;
    cache->newest = decoded;
}

static void shrink(struct frame_cache *cache, size_t limit)
{
    while (cache->oldest && cache->bytes > limit) {
        struct decoded *oldest = cache->oldest;
        take_out(cache, oldest);
        map_remove(&cache->items, oldest->key);
        cache->bytes -= weight(oldest);
        decoded_release(&oldest);
    }
}

struct frame_cache cache_of(size_t limit)
{
    return (struct frame_cache){.lock = PTHREAD_MUTEX_INITIALIZER, .limit = limit};
}

void cache_free(struct frame_cache *cache)
{
    shrink(cache, 0);
    map_free(&cache->items);
}

struct decoded *cache_get(struct frame_cache *cache, uint64_t key)
{
    LOCKED(&cache->lock);
    struct decoded *decoded = map_pointer(&cache->items, key);
    if (decoded) {
        decoded->references++;
        take_out(cache, decoded);
        put_first(cache, decoded);
    }
    return decoded;
}

void cache_offer(struct frame_cache *cache, uint64_t key, struct decoded *decoded)
{
    LOCKED(&cache->lock);
    if (weight(decoded) > cache->limit / 2 || map_find(&cache->items, key) ||
        map_put_pointer(&cache->items, key, decoded) < 0)
        return;
    decoded->key = key;
    decoded->references++;
    put_first(cache, decoded);
    cache->bytes += weight(decoded);
    shrink(cache, cache->limit);
}
