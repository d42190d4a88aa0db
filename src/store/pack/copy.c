#include "store/pack/copy.h"

#include <xxhash.h>

#define EXTENT_BATCH 65536
#define EXTENT_WORK 32

struct copier {
    struct job *job;
    struct kept kept;
    struct pack_writer writer;
    struct extents extents;
    struct anchors anchors;
    struct buffer bytes;
    uint64_t map_digest;
    uint64_t literal_digest;
};

static void copier_free(struct copier *copier)
{
    writer_close(&copier->writer);
    free(copier->extents.items);
    free(copier->anchors.items);
    buffer_free(&copier->bytes);
}

/* For the result of reading an old pack: 1 if the job goes on without what it wanted. */
static int unless_damaged(const struct job *job, const struct pack *pack, int result)
{
    if (result != -EIO)
        return result;
    bool given_up = ranges_count(&job->given_up.packs, pack->serial, pack->serial + 1);
    return job->despite_damage && given_up ? 1 : -EBADMSG;
}

int each_extent(struct job *job, struct pack *pack, extent_fn each, void *context)
{
    const struct directory *directory = NULL;
    TRY(unless_damaged(job, pack, pack_directory(pack, &directory)));
    for (size_t frame = 0; directory && frame < directory->of[FRAME_TABLE].count; frame++) {
        AUTO_DECODED *decoded = NULL;
        TRY(unless_damaged(job, pack, shelf_frame(job->shelf, pack, FRAME_TABLE, frame, &decoded)));
        size_t count = decoded ? decoded->table.size / sizeof(struct extent) : 0;
        for (size_t i = 0; i < count; i++)
            TRY(each(context, ((const struct extent *)(void *)decoded->table.data)[i]));
        TRY(job_step(job, 0, count * EXTENT_WORK));
    }
    return 0;
}

static int digest_extent(void *context, struct extent extent)
{
    uint64_t *digest = context;
    *digest = XXH3_64bits_withSeed(&extent, sizeof extent, *digest);
    return 0;
}

static int write_extents(struct copier *copier)
{
    TRY(extents_write(&copier->writer, copier->extents.items, copier->extents.count));
    copier->extents.count = 0;
    return 0;
}

static int copy_extent(void *context, struct extent extent)
{
    struct copier *copier = context;
    for (struct range rest = {extent.key, extent.key + extent.length}, part;
         ranges_take(copier->kept.keys, &rest, &part);) {
        struct extent kept = {part.from, extent.literal + (part.from - extent.key),
                              part.to - part.from};
        digest_extent(&copier->map_digest, kept);
        TRY(array_push(&copier->extents, kept));
        if (copier->extents.count == EXTENT_BATCH)
            TRY(write_extents(copier));
    }
    return 0;
}

static void erase_dropped(const struct ranges *kept, struct range range, uint8_t *bytes)
{
    uint64_t done = range.from;
    for (struct range rest = range, part; ranges_take(kept, &rest, &part); done = part.to)
        memset(bytes + (done - range.from), 0, part.from - done);
    memset(bytes + (done - range.from), 0, range.to - done);
}

static int copy_literals(struct copier *copier, struct pack *pack, size_t index, struct frame frame)
{
    struct range range = {frame.first, frame.first + frame.span};
    uint64_t used = ranges_count(copier->kept.literals, range.from, range.to);
    if (used == 0)
        return 0;
    int result = pack_read_frame(pack, FRAME_LITERALS, index, &copier->bytes);
    if (result < 0)
        return unless_damaged(copier->job, pack, result);
    if (used < frame.used)
        erase_dropped(copier->kept.literals, range, copier->bytes.data);
    struct slice content = buffer_slice(&copier->bytes);
    copier->literal_digest =
        XXH3_64bits_withSeed(content.data, content.size, copier->literal_digest + frame.first);
    if (used < frame.used) {
        frame.used = (uint32_t)used;
        return writer_add(&copier->writer, FRAME_LITERALS, frame, &content, 1);
    }
    if (frame.stored < frame.size)
        TRY(pack_read_stored(pack, &frame, &copier->bytes));
    return writer_add_stored(&copier->writer, FRAME_LITERALS, frame, buffer_slice(&copier->bytes));
}

/* The hash of dropped content goes too: it would confirm a guess at that content. */
static int copy_anchors(struct copier *copier, struct pack *pack, size_t index)
{
    struct anchors *anchors = &copier->anchors;
    size_t count = anchors->count;
    int result = anchors_read(pack, index, anchors);
    TRY(result == -EIO ? 0 : result); /* they are only hints */
    for (size_t i = count; i < anchors->count; i++) {
        struct anchor anchor = anchors->items[i];
        if (ranges_hold(copier->kept.literals, anchor.literal, anchor.literal + anchor.length))
            anchors->items[count++] = anchor;
    }
    anchors->count = count;
    return 0;
}

static int copy_frames(struct copier *copier, struct pack *pack)
{
    const struct directory *directory = NULL;
    TRY(unless_damaged(copier->job, pack, pack_directory(pack, &directory)));
    for (size_t i = 0; directory && i < directory->of[FRAME_LITERALS].count; i++) {
        struct frame frame = directory->of[FRAME_LITERALS].items[i];
        TRY(copy_literals(copier, pack, i, frame));
        TRY(job_step(copier->job, 0, frame.size));
    }
    for (size_t i = 0; directory && i < directory->of[FRAME_ANCHORS].count; i++)
        TRY(copy_anchors(copier, pack, i));
    return 0;
}

static int read_back(struct copier *copier)
{
    struct pack *pack = copier->writer.pack;
    const struct directory *directory = NULL;
    TRY(pack_check_file(pack));
    TRY(pack_directory(pack, &directory));
    uint64_t literal_digest = 0;
    for (size_t i = 0; i < directory->of[FRAME_LITERALS].count; i++) {
        TRY(pack_read_frame(pack, FRAME_LITERALS, i, &copier->bytes));
        literal_digest =
            XXH3_64bits_withSeed(copier->bytes.data, copier->bytes.size,
                                 literal_digest + directory->of[FRAME_LITERALS].items[i].first);
        TRY(job_step(copier->job, 0, copier->bytes.size));
    }
    uint64_t map_digest = 0;
    TRY(each_extent(copier->job, pack, digest_extent, &map_digest));
    return literal_digest == copier->literal_digest && map_digest == copier->map_digest ? 0 : -EIO;
}

int copy_packs(struct job *job, struct pack *const *packs, size_t count, struct kept kept)
{
    CLEANUP(copier_free) struct copier copier = {.job = job, .kept = kept};
    TRY(job_new_pack(job, PACK_DATA, (struct range){packs[0]->start, packs[count - 1]->end},
                     &copier.writer));
    for (size_t i = 0; i < count; i++)
        TRY(copy_frames(&copier, packs[i]));
    TRY(anchors_write(&copier.writer, &copier.anchors));
    for (size_t i = 0; i < count; i++)
        TRY(each_extent(job, packs[i], copy_extent, &copier));
    TRY(write_extents(&copier));
    TRY(writer_finish(&copier.writer));
    TRY(read_back(&copier));
    return shelf_put(job->draft, copier.writer.pack);
}
