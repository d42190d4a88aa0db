#include "store/pack/cache.h"

#define IDLE_LIMIT 4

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

static void put_last(struct frame_cache *cache, struct decoded *decoded)
{
    decoded->older = NULL;
    decoded->newer = cache->oldest;
    *(cache->oldest ? &cache->oldest->older : &cache->newest) = decoded;
    cache->oldest = decoded;
}

/* The cache's reference passes to the caller. */
static struct decoded *evict(struct frame_cache *cache, struct decoded *decoded)
{
    take_out(cache, decoded);
    map_remove(&cache->items, decoded->key);
    cache->bytes -= weight(decoded);
    return decoded;
}

static void shrink(struct frame_cache *cache, size_t limit)
{
    while (cache->oldest && cache->bytes > limit) {
        struct decoded *oldest = evict(cache, cache->oldest);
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
    while (cache->idle.count)
        decompressor_free(&cache->idle.items[--cache->idle.count]);
    free(TAKE(cache->idle.items));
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

struct decoded *cache_recycle(struct frame_cache *cache)
{
    LOCKED(&cache->lock);
    struct decoded *oldest = cache->oldest;
    if (!oldest || oldest->references > 1 || oldest->table.data ||
        (oldest->served < oldest->bytes.size && cache->bytes + weight(oldest) <= cache->limit))
        return decoded_new();
    oldest->served = 0;
    return evict(cache, oldest);
}

void cache_count(struct frame_cache *cache, struct decoded *decoded, size_t size)
{
    if (atomic_fetch_add(&decoded->served, size) + size < decoded->bytes.size)
        return;
    LOCKED(&cache->lock);
    if (decoded->key && map_pointer(&cache->items, decoded->key) == decoded) {
        take_out(cache, decoded);
        put_last(cache, decoded);
    }
}

void cache_forget(struct frame_cache *cache, uint64_t from, uint64_t to)
{
    LOCKED(&cache->lock);
    for (struct decoded *decoded = cache->oldest, *next = NULL; decoded; decoded = next) {
        next = decoded->newer;
        if (decoded->key >= from && decoded->key < to) {
            evict(cache, decoded);
            decoded_release(&decoded);
        }
    }
}

struct decompressor cache_borrow(struct frame_cache *cache)
{
    LOCKED(&cache->lock);
    return cache->idle.count ? cache->idle.items[--cache->idle.count] : (struct decompressor){0};
}

void cache_give_back(struct frame_cache *cache, struct decompressor decompressor)
{
    LOCKED(&cache->lock);
    if (cache->idle.count >= IDLE_LIMIT || decompressor.stored.capacity > MIB ||
        array_push(&cache->idle, decompressor) < 0)
        decompressor_free(&decompressor);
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
