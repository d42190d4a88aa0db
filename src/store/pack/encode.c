#include "store/pack/encode.h"

#include <xxhash.h>

#include "store/content.h"
#include "store/pack/delta.h"

#define ANCESTOR_LIMIT 3
#define MARGIN_LIMIT (256 * KIB)
#define SMALLEST_COMPARED 256

/* The compressor finds a neighbour this small in its own frame, for less than extents cost. */
#define SMALL_VERSION (2 * KIB)

/* Bounds memory. Beyond it versions are stored whole, unless they share whole chunks. */
#define EXTENT_LIMIT 1000000

/* A version may be spread over this many frames, and four times those that it would fill. */
#define SCATTER_ALLOWANCE 8
#define SCATTER_FACTOR 4

struct encoder {
    struct job *job;
    struct plan *plan;
    struct pack_writer writer;
    struct dedupe dedupe;
    struct delta delta;
    struct extents map;
    struct extents found; /* of an ancestor */
    struct buffer scratch;
    uint64_t digest;
    uint64_t bytes; /* encoded or given up */
};

static void encoder_free(struct encoder *encoder)
{
    delta_free(&encoder->delta);
    dedupe_free(&encoder->dedupe);
    writer_close(&encoder->writer);
    free(encoder->map.items);
    free(encoder->found.items);
    buffer_free(&encoder->scratch);
}

static uint64_t key_of(const struct stretch *stretch)
{
    return stretch->address + stretch->skip;
}

static int collect_extent(void *found, struct extent extent)
{
    return extents_append(found, extent.literal, extent.length);
}

static int collect_piece(void *context, const struct piece *piece)
{
    struct encoder *encoder = context;
    const struct shelf *shelf = encoder->job->shelf;
    uint64_t key = piece->blob.address + piece->skip;
    if (key >= encoder->plan->range.from || !shelf_find(shelf, PACK_DATA, key))
        return 0;
    return shelf_extents(shelf, key, piece->length, collect_extent, &encoder->found);
}

/* Building on it would make the current version slow to read. */
static bool is_scattered(const struct extents *extents, uint64_t size)
{
    AUTO_MAP frames = {0};
    for (size_t i = 0; i < extents->count; i++) {
        if (map_put_number(&frames, extents->items[i].literal / LITERAL_FRAME_SIZE + 1, 0) < 0)
            return true;
    }
    return frames.count > SCATTER_ALLOWANCE + SCATTER_FACTOR * size / LITERAL_FRAME_SIZE;
}

/* An ancestor only saves space, so one that cannot be read is passed over. */
static int load_ancestor(struct encoder *encoder, const struct ancestor *ancestor,
                         struct range range)
{
    AUTO_READER reader;
    store_begin(encoder->job->store, &reader);
    struct extents *found = &encoder->found;
    found->count = 0;
    if (view_pieces(view_of(&reader, ancestor->line, ancestor->moment), ancestor->ino, range.from,
                    range.to - range.from, collect_piece, encoder) < 0 ||
        is_scattered(found, range.to - range.from))
        return 0;
    for (size_t i = 0; i < found->count; i++) {
        struct extent extent = found->items[i];
        uint8_t *bytes = NULL;
        TRY(delta_extend(&encoder->delta, extent.length, &bytes));
        if (shelf_read_literals(encoder->job->shelf, extent.literal, bytes, extent.length) < 0)
            encoder->delta.window.size -= extent.length;
        else
            TRY(delta_add_known(&encoder->delta, extent.literal, extent.length));
        TRY(job_step(encoder->job, 0, extent.length));
    }
    return 0;
}

/* Loads what the ancestors had where the stretches are, and around that in case it has shifted. */
static int load_ancestors(struct encoder *encoder, const struct stretch *stretches, size_t count)
{
    const struct ancestor *ancestors = encoder->plan->ancestors.items;
    size_t total = encoder->plan->ancestors.count;
    size_t first = FIRST_WHERE(i, total, ancestors[i].family >= stretches->family);
    size_t end = FIRST_WHERE(i, total, ancestors[i].family > stretches->family);
    AUTO_RANGES touched = {0};
    for (size_t i = 0; first < end && i < count; i++) {
        uint64_t offset = stretches[i].offset;
        uint64_t margin = min_u64(stretches[i].length, MARGIN_LIMIT);
        if (stretches[i].length >= SMALLEST_COMPARED)
            TRY(ranges_add(&touched, offset - min_u64(offset, margin),
                           offset + stretches[i].length + margin));
    }
    ranges_settle(&touched);
    for (size_t at = first; at < min_u64(end, first + ANCESTOR_LIMIT); at++) {
        for (size_t i = 0; i < touched.all.count; i++)
            TRY(load_ancestor(encoder, &ancestors[at], touched.all.items[i]));
    }
    return 0;
}

static int read_stretch(struct encoder *encoder, const struct stretch *stretch, uint8_t *bytes)
{
    struct job *job = encoder->job;
    struct blob blob = {stretch->address, stretch->blob_size};
    int result =
        log_read_data_in(job->log, job->shelf, blob, stretch->skip, bytes, stretch->length);
    return result == -EIO ? -EBADMSG : result;
}

static int map_stretch(struct encoder *encoder, const struct stretch *stretch, uint64_t position)
{
    for (uint64_t done = 0; done < stretch->length;) {
        struct extent extent =
            delta_extent(&encoder->delta, position + done, stretch->length - done);
        extent.key = key_of(stretch) + done;
        TRY(array_push(&encoder->map, extent));
        done += extent.length;
    }
    return 0;
}

static int encode_version(struct encoder *encoder, const struct stretch *stretches, size_t count,
                          bool first)
{
    size_t size = 0;
    for (size_t i = 0; i < count; i++)
        size += stretches[i].length;
    struct delta *delta = &encoder->delta;
    uint8_t *bytes = NULL;
    TRY(delta_extend(delta, size, &bytes));
    uint64_t position = delta->start + delta->window.size - size;
    for (size_t i = 0; i < count; bytes += stretches[i++].length) {
        TRY(read_stretch(encoder, &stretches[i], bytes));
        encoder->digest = XXH3_64bits_withSeed(bytes, stretches[i].length, encoder->digest);
    }
    bool compare = (first || size >= SMALL_VERSION) && encoder->map.count < EXTENT_LIMIT;
    TRY(delta_encode(delta, size, compare));
    for (size_t i = 0; i < count; position += stretches[i++].length)
        TRY(map_stretch(encoder, &stretches[i], position));
    encoder->bytes += size;
    return job_step(encoder->job, size, size);
}

static int encode_slab(struct encoder *encoder, const struct stretch *stretches, size_t count)
{
    delta_reset(&encoder->delta);
    TRY(load_ancestors(encoder, stretches, count));
    for (size_t from = 0, to = 1; from < count; from = to++) {
        while (to < count && stretches[to].run == stretches[from].run &&
               stretches[to].file == stretches[from].file &&
               stretches[to].offset >= stretches[to - 1].offset + stretches[to - 1].length)
            to++;
        TRY(encode_version(encoder, stretches + from, to - from, from == 0));
    }
    return 0;
}

static int encode_slabs(struct encoder *encoder)
{
    const struct stretch *stretches = encoder->plan->stretches.items;
    size_t count = encoder->plan->stretches.count;
    for (size_t from = 0, to = 0; from < count; from = to) {
        while (to < count && stretches[to].family == stretches[from].family &&
               stretches[to].offset / SLAB_SIZE == stretches[from].offset / SLAB_SIZE)
            to++;
        TRY(encode_slab(encoder, stretches + from, to - from));
    }
    return 0;
}

/* Keeps the blocks of a damaged stretch that can be read. */
static int salvage(struct encoder *encoder, struct stretch rest, struct stretches *kept)
{
    while (rest.length) {
        struct stretch block = rest;
        block.length =
            (uint32_t)min_u64(rest.length, DATA_BLOCK_SIZE - rest.skip % DATA_BLOCK_SIZE);
        int result = read_stretch(encoder, &block, encoder->scratch.data);
        if (result == -EBADMSG)
            encoder->bytes += block.length;
        else
            TRY(result < 0 ? result : array_push(kept, block));
        rest.offset += block.length;
        rest.skip += block.length;
        rest.length -= block.length;
    }
    return 0;
}

static int give_up_damage(struct encoder *encoder)
{
    struct stretches *stretches = &encoder->plan->stretches;
    AUTO_ARRAY struct stretches all = *stretches;
    *stretches = (struct stretches){0};
    for (size_t i = 0; i < all.count; i++) {
        int result = read_stretch(encoder, &all.items[i], encoder->scratch.data);
        if (result == -EBADMSG)
            TRY(salvage(encoder, all.items[i], stretches));
        else
            TRY(result < 0 ? result : array_push(stretches, all.items[i]));
        TRY(job_step(encoder->job, 0, all.items[i].length));
    }
    return 0;
}

static int by_key(const void *a, const void *b)
{
    return compare_u64(((const struct extent *)a)->key, ((const struct extent *)b)->key);
}

static int read_back(struct encoder *encoder)
{
    const struct stretches *stretches = &encoder->plan->stretches;
    uint8_t *bytes = encoder->scratch.data;
    TRY(pack_check_file(encoder->writer.pack));
    uint64_t digest = 0;
    for (size_t i = 0; i < stretches->count; i++) {
        const struct stretch *stretch = &stretches->items[i];
        TRY(shelf_read_data(encoder->job->draft, key_of(stretch), bytes, stretch->length));
        digest = XXH3_64bits_withSeed(bytes, stretch->length, digest);
        TRY(job_step(encoder->job, 0, stretch->length));
    }
    return digest == encoder->digest && encoder->bytes == encoder->plan->bytes ? 0 : -EIO;
}

int encode_plan(struct plan *plan)
{
    struct job *job = plan->job;
    CLEANUP(encoder_free) struct encoder encoder = {.job = job, .plan = plan};
    TRY(plan_order(plan));
    if (!buffer_extend(&encoder.scratch, SLAB_SIZE))
        return -ENOMEM;
    if (job->despite_damage &&
        ranges_count(&job->given_up.segments, plan->range.from, plan->range.to))
        TRY(give_up_damage(&encoder));
    TRY(job_new_pack(job, PACK_DATA, plan->range, &encoder.writer));
    TRY(shelf_put(job->draft, encoder.writer.pack));
    TRY(dedupe_open(&encoder.dedupe, job, &encoder.writer));
    TRY(delta_open(&encoder.delta, &encoder.dedupe));

    TRY(encode_slabs(&encoder));
    TRY(dedupe_finish(&encoder.dedupe));
    array_sort(&encoder.map, by_key);
    TRY(extents_write(&encoder.writer, encoder.map.items, encoder.map.count));
    TRY(writer_finish(&encoder.writer));
    free(TAKE(encoder.map.items));
    return read_back(&encoder);
}
