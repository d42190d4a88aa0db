#include "sync/cache.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/stat.h>
#include <xxhash.h>

#include "base/map.h"
#include "sync/trunk.h"

#define CACHE_FOLDER "cache"
#define CACHED_SIZE SEALED_FRAME_SIZE
#define SUM_SIZE sizeof(uint64_t)
#define RUN_LIMIT 16   /* blocks in one request */
#define FETCH_LOCKS 16 /* so that readers of one object do not all fetch the same */

/* The kernel asks several times for what one program reads, and each try may take seconds. */
#define OFFLINE_PAUSE (2 * SECOND)

struct cached {
    uint64_t key;
    uint64_t size; /* on disk */
    int64_t used;
};

struct data_cache {
    int folder;
    uint64_t limit;
    _Atomic int64_t offline_until;
    pthread_mutex_t fetch_locks[FETCH_LOCKS]; /* taken before `lock` */
    pthread_mutex_t lock;
    struct map blocks; /* by key */
    uint64_t size;
};

struct file_name {
    char text[17];
};

static struct file_name file_name(uint64_t key)
{
    struct file_name name;
    snprintf(name.text, sizeof name.text, "%016" PRIx64, key);
    return name;
}

/* Keys may collide. The checksum covers the object as well, so that costs only a fetch. */
static uint64_t key_of(uint64_t object, uint64_t index)
{
    return max_u64(hash_mix(object) + index, 1);
}

static uint64_t sum_of(uint64_t object, uint64_t index, struct slice bytes)
{
    return hash_mix(XXH3_64bits_withSeed(bytes.data, bytes.size, object) + index);
}

static int by_use(const void *a, const void *b)
{
    int64_t left = ((const struct cached *)a)->used;
    int64_t right = ((const struct cached *)b)->used;
    return (left > right) - (left < right);
}

/* Sorting is dear, so a good deal goes at once. */
static int evict_until(struct data_cache *cache, uint64_t size)
{
    AUTO_ARRAY struct ARRAY(struct cached) all = {0};
    for (struct map_slot *slot = map_next(&cache->blocks, NULL); slot;
         slot = map_next(&cache->blocks, slot))
        TRY(array_push(&all, *(struct cached *)slot->pointer));
    array_sort(&all, by_use);
    for (size_t i = 0; i < all.count && cache->size > size; i++) {
        uint64_t key = all.items[i].key;
        unlinkat(cache->folder, file_name(key).text, 0);
        free(map_pointer(&cache->blocks, key));
        map_remove(&cache->blocks, key);
        cache->size -= all.items[i].size;
    }
    return 0;
}

static int count_block(struct data_cache *cache, uint64_t key, uint64_t size, int64_t used)
{
    struct cached *block = map_pointer(&cache->blocks, key);
    if (!block) {
        AUTO_FREE struct cached *made = calloc(1, sizeof *made);
        TRY(made ? map_put_pointer(&cache->blocks, key, made) : -ENOMEM);
        block = TAKE(made);
    }
    size = block_count(size) * DATA_BLOCK_SIZE;
    cache->size += size - block->size;
    *block = (struct cached){key, size, used};
    return 0;
}

static int trim(struct data_cache *cache)
{
    return cache->size > cache->limit ? evict_until(cache, cache->limit - cache->limit / 8) : 0;
}

static int count_file(void *context, const char *name)
{
    struct data_cache *cache = context;
    uint64_t key = strtoull(name, NULL, 16);
    struct stat status;
    if (!key || strcmp(name, file_name(key).text) != 0 ||
        fstatat(cache->folder, name, &status, AT_SYMLINK_NOFOLLOW) < 0)
        return 0;
    return count_block(cache, key, (uint64_t)status.st_size,
                       status.st_mtim.tv_sec * SECOND + status.st_mtim.tv_nsec);
}

int cache_open(struct store *store, uint64_t limit, struct data_cache **cache)
{
    TRY(format_ensure_folder(store_io(store), CACHE_FOLDER));
    struct data_cache *made = calloc(1, sizeof *made);
    if (!made)
        return -ENOMEM;
    pthread_mutex_init(&made->lock, NULL);
    for (size_t i = 0; i < FETCH_LOCKS; i++)
        pthread_mutex_init(&made->fetch_locks[i], NULL);
    made->limit = limit;
    made->folder = openat(store_folder(store), CACHE_FOLDER, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    int result = made->folder < 0 ? last_error() : list_folder(made->folder, ".", count_file, made);
    if (result == 0)
        result = trim(made);
    if (result < 0)
        cache_close(made, true);
    else
        *cache = made;
    return result;
}

void cache_close(struct data_cache *cache, bool keep)
{
    if (!cache)
        return;
    if (!keep)
        evict_until(cache, 0);
    cleanup_descriptor(&cache->folder);
    map_free_pointers(&cache->blocks);
    free(cache);
}

uint64_t cache_size(struct data_cache *cache)
{
    LOCKED(&cache->lock);
    return cache->size;
}

static bool touch(struct data_cache *cache, uint64_t key)
{
    LOCKED(&cache->lock);
    struct cached *block = map_pointer(&cache->blocks, key);
    if (block)
        block->used = clock_wall();
    return block != NULL;
}

/* Sets `bytes` to the block, if the cache has it. */
static bool load(struct data_cache *cache, uint64_t object, uint64_t index, struct buffer *bytes)
{
    uint64_t key = key_of(object, index);
    if (!touch(cache, key))
        return false;
    AUTO_CLOSE int fd = openat(cache->folder, file_name(key).text, O_RDONLY | O_CLOEXEC);
    buffer_clear(bytes);
    if (fd < 0 || !buffer_extend(bytes, CACHED_SIZE + SUM_SIZE))
        return false;
    ssize_t size = pread(fd, bytes->data, bytes->size, 0);
    if (size < (ssize_t)SUM_SIZE)
        return false;
    bytes->size = (size_t)size - SUM_SIZE;
    return load_u64(bytes->data + bytes->size) == sum_of(object, index, buffer_slice(bytes));
}

/* A full disk makes reading slow, but no more. */
static void keep(struct data_cache *cache, uint64_t object, uint64_t index, struct slice bytes)
{
    uint64_t key = key_of(object, index);
    uint8_t sum[SUM_SIZE];
    store_u64(sum, sum_of(object, index, bytes));
    LOCKED(&cache->lock);
    if (count_block(cache, key, bytes.size + SUM_SIZE, clock_wall()) < 0)
        return;
    AUTO_CLOSE int fd =
        openat(cache->folder, file_name(key).text, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
    if (fd >= 0 && write_exactly(fd, 0, bytes) == 0)
        write_exactly(fd, bytes.size, slice_of(sum, sizeof sum));
    trim(cache);
}

/* As many as were read just before, so that a long read takes ever fewer requests. */
static uint64_t blocks_to_fetch(struct data_cache *cache, struct data_range range)
{
    uint64_t first = range.offset / CACHED_SIZE;
    uint64_t needed = (range.offset + range.length - 1) / CACHED_SIZE + 1 - first;
    uint64_t most = max_u64(min_u64(RUN_LIMIT, cache->limit / 8 / CACHED_SIZE), 1);
    LOCKED(&cache->lock);
    uint64_t behind = 0;
    while (behind < min_u64(first, most) &&
           map_find(&cache->blocks, key_of(range.object, first - 1 - behind)))
        behind++;
    uint64_t count = 1;
    while (count < min_u64(max_u64(needed, behind), most) &&
           !map_find(&cache->blocks, key_of(range.object, first + count)))
        count++;
    return count;
}

/* Sets `bytes` to the blocks from the one in which the range starts. */
static int fetch(struct data_cache *cache, struct uplink *uplink, struct data_range range,
                 struct buffer *bytes, struct error *error)
{
    TRY(uplink_locate(uplink, &range, error));
    struct object_name name = data_name(range.object, range.edition);
    uint64_t size = 0;
    TRY(sealed_size(uplink->sealed, BRIEF, name.text, &size, error));
    uint64_t start = range.offset - range.offset % CACHED_SIZE;
    if (range.offset + range.length > size)
        return uplink_malformed(uplink, -EBADMSG, name.text, error);
    size = min_u64(size - start, blocks_to_fetch(cache, range) * CACHED_SIZE);
    buffer_clear(bytes);
    TRY(buffer_extend(bytes, size) ? 0 : -ENOMEM);
    TRY(sealed_read(uplink->sealed, BRIEF, name.text, start, bytes->data, size, error));
    for (uint64_t done = 0; done < size; done += CACHED_SIZE)
        keep(cache, range.object, (start + done) / CACHED_SIZE,
             slice_of(bytes->data + done, min_u64(CACHED_SIZE, size - done)));
    return 0;
}

static int load_or_fetch(struct data_cache *cache, struct uplink *uplink, struct data_range range,
                         struct buffer *bytes, struct error *error)
{
    if (load(cache, range.object, range.offset / CACHED_SIZE, bytes))
        return 0;
    LOCKED(&cache->fetch_locks[range.object % FETCH_LOCKS]);
    if (load(cache, range.object, range.offset / CACHED_SIZE, bytes))
        return 0;
    if (clock_steady() < cache->offline_until)
        return error_set(error, -EHOSTUNREACH, "%s cannot be reached", uplink->config.url);
    int64_t began = clock_steady();
    int result = fetch(cache, uplink, range, bytes, error);
    if (result == -ENOENT && trunk_learn(uplink, BRIEF, error) == 0)
        result = fetch(cache, uplink, range, bytes, error);
    if (result == -EHOSTUNREACH && clock_steady() - began > OFFLINE_PAUSE)
        cache->offline_until = clock_steady() + OFFLINE_PAUSE;
    return result;
}

int cache_read(struct data_cache *cache, struct uplink *uplink, struct data_range range,
               uint8_t *data, struct error *error)
{
    AUTO_BUFFER bytes = {0};
    for (size_t size = 0; range.length; data += size) {
        TRY(load_or_fetch(cache, uplink, range, &bytes, error));
        /* Only now, since the block may have zeroes for what has just been pruned. */
        TRY(uplink_locate(uplink, &range, error));
        size_t within = range.offset % CACHED_SIZE;
        if (within >= bytes.size)
            return uplink_malformed(uplink, -EBADMSG, data_name(range.object, 0).text, error);
        size = min_u64(range.length, bytes.size - within);
        memcpy(data, bytes.data + within, size);
        range.offset += (uint32_t)size;
        range.length -= (uint32_t)size;
    }
    return 0;
}
