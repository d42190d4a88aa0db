#include "store/pack/dedupe.h"

#include <sodium.h>

#define SMALLEST_ANCHOR 64
#define SMALLEST_CHUNK (4 * KIB)
#define LARGEST_CHUNK (64 * KIB)
#define CUT_BITS 13
#define GEAR_REACH 64

/* Chunks wait this long to become literals, so that a later hit can still extend back over them. */
#define WAITING_LIMIT 16

/* About 200 GB of distinct data. Older packs are not searched, which bounds the cost of a job. */
#define LOADED_ANCHOR_LIMIT (16U << 20)

static int load_anchors(struct job *job, struct pack *pack, size_t *count)
{
    const struct directory *directory = NULL;
    TRY(pack_directory(pack, &directory));
    AUTO_ARRAY struct anchors anchors = {0};
    for (size_t frame = 0; frame < directory->of[FRAME_ANCHORS].count; frame++) {
        anchors.count = 0;
        TRY(anchors_read(pack, frame, &anchors));
        for (size_t i = 0; i < anchors.count; i++)
            TRY(known_add(&job->known, anchors.items[i].hash, anchors.items[i].literal));
        *count += anchors.count;
        TRY(job_step(job, 0, anchors.count * sizeof(struct anchor)));
    }
    return 0;
}

int dedupe_open(struct dedupe *dedupe, struct job *job, struct pack_writer *writer)
{
    *dedupe = (struct dedupe){.job = job, .writer = writer, .open_address = writer->pack->start};
    for (size_t i = 0; i < COUNT_OF(dedupe->gear); i++)
        dedupe->gear[i] = hash_mix(i + 1);
    if (sodium_init() < 0)
        return -ENOMEM;
    const struct packs *packs = &job->shelf->of[PACK_DATA];
    size_t count = 0;
    for (size_t i = packs->count; !job->known.loaded && i-- > 0 && count < LOADED_ANCHOR_LIMIT;) {
        int result = load_anchors(job, packs->items[i], &count);
        TRY(result == -EIO ? 0 : result); /* they are only hints */
    }
    job->known.loaded = true;
    return 0;
}

void dedupe_free(struct dedupe *dedupe)
{
    buffer_free(&dedupe->open);
    free(dedupe->anchors.items);
    literals_release(&dedupe->held);
}

int extents_append(struct extents *extents, uint64_t literal, uint64_t length)
{
    if (length == 0)
        return 0;
    struct extent last = extents->count ? extents->items[extents->count - 1] : (struct extent){0};
    if (extents->count == 0 || last.literal + last.length != literal)
        return array_push(extents, (struct extent){last.key + last.length, literal, length});
    extents->items[extents->count - 1].length += length;
    return 0;
}

size_t common_after(const uint8_t *a, const uint8_t *b, size_t limit)
{
    size_t count = 0;
    while (count + sizeof(uint64_t) <= limit && load_u64(a + count) == load_u64(b + count))
        count += sizeof(uint64_t);
    while (count < limit && a[count] == b[count])
        count++;
    return count;
}

size_t common_before(const uint8_t *a, const uint8_t *b, size_t limit)
{
    size_t count = 0;
    while (count < limit && *(a - count - 1) == *(b - count - 1))
        count++;
    return count;
}

static int end_frame(struct dedupe *dedupe)
{
    struct slice bytes = buffer_slice(&dedupe->open);
    if (bytes.size == 0)
        return 0;
    struct frame frame = {dedupe->open_address, bytes.size, .used = (uint32_t)bytes.size};
    TRY(writer_add(dedupe->writer, FRAME_LITERALS, frame, &bytes, 1));
    dedupe->open_address += bytes.size;
    buffer_clear(&dedupe->open);
    return job_step(dedupe->job, 0, bytes.size);
}

static int add_literals(struct dedupe *dedupe, struct slice bytes, struct extents *extents)
{
    TRY(extents_append(extents, dedupe_address(dedupe), bytes.size));
    while (bytes.size) {
        size_t step = min_u64(bytes.size, LITERAL_FRAME_SIZE - dedupe->open.size);
        put_bytes(&dedupe->open, slice_of(bytes.data, step));
        TRY(buffer_status(&dedupe->open));
        bytes = slice_after(bytes, step);
        if (dedupe->open.size == LITERAL_FRAME_SIZE)
            TRY(end_frame(dedupe));
    }
    return 0;
}

/* Literals that this pack may refer to. */
struct around {
    const uint8_t *at; /* the byte at the address that was asked for */
    size_t before;     /* how many can be read before it, and from it on */
    size_t after;
    bool erased;
};

static bool look_around(struct dedupe *dedupe, uint64_t address, struct around *around)
{
    uint64_t within = address - dedupe->open_address;
    if (address >= dedupe->open_address) {
        if (within >= dedupe->open.size)
            return false;
        *around =
            (struct around){dedupe->open.data + within, within, dedupe->open.size - within, false};
        return true;
    }
    const struct literals *held = &dedupe->held;
    if (shelf_literals(dedupe->job->draft, address, &dedupe->held) < 0)
        return false;
    within = address - held->range.from;
    *around = (struct around){held->decoded->bytes.data + within, within, held->range.to - address,
                              held->erased};
    return true;
}

/* A match never takes in an erased byte: a sweep counts on their staying unused. */
static size_t match_after(struct dedupe *dedupe, uint64_t address, struct slice bytes)
{
    size_t count = 0;
    for (struct around around;
         count < bytes.size && look_around(dedupe, address + count, &around);) {
        size_t step =
            common_after(around.at, bytes.data + count, min_u64(around.after, bytes.size - count));
        if (around.erased)
            step = strnlen((const char *)around.at, step);
        count += step;
        if (step < around.after)
            break;
    }
    return count;
}

static size_t match_before(struct dedupe *dedupe, uint64_t address, struct slice bytes)
{
    size_t count = 0;
    for (struct around around; count < min_u64(bytes.size, address) &&
                               look_around(dedupe, address - count - 1, &around) &&
                               !around.erased;) {
        size_t step = common_before(around.at + 1, bytes.data + bytes.size - count,
                                    min_u64(around.before + 1, bytes.size - count));
        count += step;
        if (step <= around.before)
            break;
    }
    return count;
}

static size_t chunk_size(const struct dedupe *dedupe, struct slice bytes)
{
    size_t limit = min_u64(bytes.size, LARGEST_CHUNK);
    uint64_t rolling = 0;
    for (size_t i = SMALLEST_CHUNK - GEAR_REACH; i < limit; i++) {
        rolling = (rolling << 1) + dedupe->gear[bytes.data[i]];
        if (rolling >> (64 - CUT_BITS) == 0 && i >= SMALLEST_CHUNK)
            return i + 1;
    }
    return limit;
}

static uint64_t chunk_hash(const uint8_t *data, size_t size)
{
    uint8_t hash[crypto_generichash_BYTES_MIN];
    crypto_generichash(hash, sizeof hash, data, size, NULL, 0);
    return load_u64(hash);
}

/* The chunks that had no hit, from `rest` on. */
struct waiting {
    struct slice rest;
    size_t size;
    size_t count;
    struct anchor chunks[WAITING_LIMIT];
};

/* Makes literals of the first `size` bytes that wait, and anchors of the whole chunks in them. */
static int stop_waiting(struct dedupe *dedupe, struct waiting *waiting, size_t size,
                        struct extents *extents)
{
    uint64_t address = dedupe_address(dedupe);
    TRY(add_literals(dedupe, slice_of(waiting->rest.data, size), extents));
    waiting->rest = slice_after(waiting->rest, size);
    waiting->size -= size;
    size_t whole = 0;
    for (; whole < waiting->count && waiting->chunks[whole].length <= size; whole++) {
        struct anchor anchor = waiting->chunks[whole];
        anchor.literal = address;
        address += anchor.length;
        size -= anchor.length;
        if (anchor.length < SMALLEST_ANCHOR)
            continue;
        TRY(array_push(&dedupe->anchors, anchor));
        TRY(known_add(&dedupe->job->known, anchor.hash, anchor.literal));
    }
    waiting->count -= whole;
    memmove(waiting->chunks, waiting->chunks + whole, waiting->count * sizeof(struct anchor));
    return 0;
}

int dedupe_add(struct dedupe *dedupe, struct slice bytes, struct extents *extents)
{
    struct waiting waiting = {.rest = bytes};
    while (waiting.size < waiting.rest.size) {
        struct slice ahead = slice_after(waiting.rest, waiting.size);
        struct anchor chunk = {.length = (uint32_t)chunk_size(dedupe, ahead)};
        chunk.hash = chunk.length < SMALLEST_ANCHOR ? 0 : chunk_hash(ahead.data, chunk.length);
        size_t after = known_find(&dedupe->job->known, chunk.hash, &chunk.literal)
                           ? match_after(dedupe, chunk.literal, ahead)
                           : 0;
        if (after < chunk.length) {
            waiting.chunks[waiting.count++] = chunk;
            waiting.size += chunk.length;
            if (waiting.count == WAITING_LIMIT)
                TRY(stop_waiting(dedupe, &waiting, waiting.chunks[0].length, extents));
            continue;
        }
        size_t before =
            match_before(dedupe, chunk.literal, slice_of(waiting.rest.data, waiting.size));
        TRY(stop_waiting(dedupe, &waiting, waiting.size - before, extents));
        TRY(extents_append(extents, chunk.literal - before, before + after));
        waiting.rest = slice_after(ahead, after);
        waiting.size = waiting.count = 0;
    }
    return stop_waiting(dedupe, &waiting, waiting.size, extents);
}

int dedupe_finish(struct dedupe *dedupe)
{
    TRY(end_frame(dedupe));
    return anchors_write(dedupe->writer, &dedupe->anchors);
}
