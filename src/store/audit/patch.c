/*
 * Healing data. A patch is a damaged block of a segment, or frame of a pack, with offered bytes
 * laid over it. It goes to the disk only if it then has the checksum that the original had.
 */
#include "store/audit/state.h"
#include "store/pack/writer.h"

#define PATCH_MEMORY_LIMIT (64 * MIB)

struct patch {
    char path[PACK_PATH_SIZE];
    uint64_t offset; /* in the file */
    size_t size;
    uint64_t offered; /* counts a byte as often as it came */
    bool written;

    struct blob blob; /* for a block */
    size_t block;
    uint8_t sum[BLOCK_SUM_SIZE];

    struct pack *pack; /* for a frame */
    const struct frame *frame;

    uint8_t bytes[];
};

void audit_free_patches(struct audit *audit)
{
    map_free_pointers(&audit->patches);
    audit->patches = (struct map){0};
    audit->patch_bytes = 0;
}

static int read_file_at(struct io *io, const char *path, uint64_t offset, uint8_t *data,
                        size_t size)
{
    int file = io->open(io, path, IO_READ);
    TRY(or_absent(file));
    int result = read_what_is_there(io, file, offset, data, size);
    if (file >= 0)
        io->close(io, file);
    return result;
}

static int write_patch(struct audit *audit, struct patch *patch, struct slice stored)
{
    struct io *io = audit->store->io;
    int file = io->open(io, patch->path, IO_CREATE);
    TRY(file);
    int result = io->write(io, file, patch->offset, &stored, 1);
    io->close(io, file);
    patch->written = result == 0;
    return result;
}

static bool is_compressed(const struct patch *patch)
{
    return patch->frame && patch->frame->stored < patch->frame->size;
}

/* The compressor gives the same bytes for the same input, at least in the same version. */
static int try_frame(struct audit *audit, struct patch *patch)
{
    struct slice stored = slice_of(patch->bytes, patch->size);
    AUTO_BUFFER encoded = {0};
    if (is_compressed(patch)) {
        ZSTD_CCtx *compressor = ZSTD_createCCtx();
        int result =
            compressor ? frame_encode(compressor, FRAME_LITERALS, &stored, 1, &encoded) : -ENOMEM;
        ZSTD_freeCCtx(compressor);
        TRY(result);
        stored = buffer_slice(&encoded);
    }
    const struct frame *frame = patch->frame;
    if (stored.size != frame->stored || pack_sum(patch->pack, stored) != frame->sum)
        return 0;
    TRY(write_patch(audit, patch, stored));
    TRY(ranges_add(&audit->literals, frame->first, frame->first + frame->span));
    ranges_settle(&audit->literals);
    return 0;
}

static int try_patch(struct audit *audit, struct patch *patch)
{
    struct slice bytes = slice_of(patch->bytes, patch->size);
    if (patch->written)
        return 0;
    if (patch->frame)
        return try_frame(audit, patch);
    return blocks_match(patch->blob, patch->block, patch->sum, bytes)
               ? write_patch(audit, patch, bytes)
               : 0;
}

static int sync_file(struct io *io, const char *path)
{
    int file = io->open(io, path, IO_WRITE);
    TRY(file);
    int result = io->sync(io, file);
    io->close(io, file);
    return result;
}

int audit_settle(struct audit *audit)
{
    struct map *patches = &audit->patches;
    for (struct map_slot *slot = NULL; (slot = map_next(patches, slot));)
        TRY(try_patch(audit, slot->pointer));
    AUTO_MAP synced = {0}; /* the starts of segments and packs, plus one */
    for (struct map_slot *slot = NULL; (slot = map_next(patches, slot));) {
        const struct patch *patch = slot->pointer;
        uint64_t file = 1 + (patch->pack ? patch->pack->start : slot->key - patch->offset);
        if (!patch->written || map_find(&synced, file))
            continue;
        TRY(sync_file(audit->store->io, patch->path));
        TRY(map_put_number(&synced, file, 0));
    }
    audit_free_patches(audit);
    return 0;
}

/* Starts from what the disk has, since most of that is right, unless it is compressed. */
static int add_patch(struct audit *audit, uint64_t key, const struct patch *model,
                     struct patch **patch)
{
    if (audit->patch_bytes > PATCH_MEMORY_LIMIT)
        TRY(audit_settle(audit));
    AUTO_FREE struct patch *added = calloc(1, sizeof *added + model->size);
    if (!added)
        return -ENOMEM;
    *added = *model;
    if (!is_compressed(added))
        TRY(read_file_at(audit->store->io, added->path, added->offset, added->bytes, added->size));
    TRY(map_put_pointer(&audit->patches, key, added));
    audit->patch_bytes += sizeof *added + added->size;
    *patch = TAKE(added);
    return 0;
}

/* A compressed frame is tried when it may just have become whole, and not for each of its bytes. */
static int lay(struct audit *audit, struct patch *patch, size_t at, struct slice bytes)
{
    slice_copy(patch->bytes + at, bytes);
    uint64_t before = patch->offered;
    patch->offered += bytes.size;
    bool due = !is_compressed(patch) ||
               (before < patch->frame->used && patch->offered >= patch->frame->used);
    return due ? try_patch(audit, patch) : 0;
}

static int find_block_patch(struct audit *audit, struct blob blob, size_t block,
                            struct patch **patch)
{
    uint64_t position = blob_data_position(blob) + block * DATA_BLOCK_SIZE;
    *patch = map_pointer(&audit->patches, position);
    uint64_t start = segments_start_of(&audit->job.log->segments, blob.address);
    if (*patch || start == NO_SEGMENT)
        return 0;
    struct patch model = {.offset = position - start,
                          .size = min_u64(blob.size - block * DATA_BLOCK_SIZE, DATA_BLOCK_SIZE),
                          .blob = blob,
                          .block = block};
    segment_path(LOG_FOLDER, start, model.path);
    TRY(read_file_at(audit->store->io, model.path, blob.address + block * BLOCK_SUM_SIZE - start,
                     model.sum, sizeof model.sum));
    return add_patch(audit, position, &model, patch);
}

static int offer_to_segment(struct audit *audit, struct piece piece, const uint8_t *bytes)
{
    for (size_t done = 0, step = 0; done < piece.length; done += step) {
        size_t within = (piece.skip + done) % DATA_BLOCK_SIZE;
        step = min_u64(piece.length - done, DATA_BLOCK_SIZE - within);
        struct patch *patch = NULL;
        TRY(find_block_patch(audit, piece.blob, (piece.skip + done) / DATA_BLOCK_SIZE, &patch));
        TRY(patch ? lay(audit, patch, within, slice_of(bytes + done, step)) : 0);
    }
    return 0;
}

/* -EIO if no frame is known to have the literal. */
static int find_frame(struct audit *audit, uint64_t literal, struct patch *model)
{
    const struct directory *directory = NULL;
    model->pack = shelf_find(audit->job.shelf, PACK_DATA, literal);
    TRY(model->pack ? pack_directory(model->pack, &directory) : -EIO);
    const struct frames *frames = &directory->of[FRAME_LITERALS];
    size_t index = frames_seek(frames, literal);
    if (index == frames->count || frames->items[index].first > literal)
        return -EIO;
    model->frame = &frames->items[index];
    model->offset = model->frame->offset;
    model->size = model->frame->size;
    pack_path(model->pack, model->path);
    return 0;
}

struct offer {
    struct audit *audit;
    uint64_t key;
    const uint8_t *bytes;
};

static int offer_to_frames(void *context, struct extent extent)
{
    const struct offer *offer = context;
    struct audit *audit = offer->audit;
    for (uint64_t done = 0, step = 0; done < extent.length; done += step) {
        struct patch model = {0};
        TRY(find_frame(audit, extent.literal + done, &model));
        uint64_t first = model.frame->first;
        size_t within = extent.literal + done - first;
        step = min_u64(extent.length - done, model.size - within);
        if (ranges_hold(&audit->literals, first, first + model.size))
            continue;
        struct patch *patch = map_pointer(&audit->patches, first + 1);
        TRY(patch ? 0 : add_patch(audit, first + 1, &model, &patch));
        const uint8_t *bytes = offer->bytes + (extent.key - offer->key) + done;
        TRY(lay(audit, patch, within, slice_of(bytes, step)));
    }
    return 0;
}

int audit_offer(struct audit *audit, struct piece piece, const uint8_t *bytes)
{
    const struct shelf *shelf = audit->job.shelf;
    if (!shelf_find(shelf, PACK_DATA, piece.blob.address))
        return offer_to_segment(audit, piece, bytes);
    struct offer offer = {audit, piece.blob.address + piece.skip, bytes};
    int result = shelf_extents(shelf, offer.key, piece.length, offer_to_frames, &offer);
    return result == -EIO ? 0 : result; /* with its map or its directory gone, it has no checksum */
}
