#include "store/pack/extents.h"

/* Neighbouring versions have nearly the same extents, so a frame should hold several versions. */
#define EXTENTS_PER_FRAME 8192
#define ANCHORS_PER_FRAME 8192

int extents_write(struct pack_writer *writer, const struct extent *extents, size_t count)
{
    AUTO_BUFFER bytes = {0};
    for (size_t done = 0; done < count;) {
        struct frame frame = {extents[done].key,
                              .used = (uint32_t)min_u64(count - done, EXTENTS_PER_FRAME)};
        struct extent before = {.key = frame.first};
        buffer_clear(&bytes);
        for (size_t end = done + frame.used; done < end; before = extents[done++]) {
            put_varint(&bytes, extents[done].key - (before.key + before.length));
            put_varint(&bytes, extents[done].length);
            put_signed(&bytes, (int64_t)(extents[done].literal - (before.literal + before.length)));
        }
        TRY(buffer_status(&bytes));
        frame.span = before.key + before.length - frame.first;
        struct slice content = buffer_slice(&bytes);
        TRY(writer_add(writer, FRAME_TABLE, frame, &content, 1));
    }
    return 0;
}

int extents_decode(struct slice content, const struct pack *pack, const struct frame *frame,
                   struct decoded *decoded)
{
    struct extent *extents = (void *)buffer_extend(&decoded->table, frame->used * sizeof *extents);
    if (!extents)
        return -ENOMEM;
    struct decoder decoder = decoder_of(content);
    uint64_t end = frame->first + frame->span;
    struct extent extent = {.key = frame->first};
    for (size_t i = 0; i < frame->used && !decoder.failed; i++) {
        extent.key += extent.length;
        extent.literal += extent.length;
        extent.key += get_at_most(&decoder, end - extent.key);
        extent.length = get_at_most(&decoder, min_u64(end - extent.key, RECORD_DATA_LIMIT));
        extent.literal += (uint64_t)get_signed(&decoder);
        decoder_require(&decoder, extent.length > 0 && extent.literal <= pack->end - extent.length);
        extents[i] = extent;
    }
    return decoder.failed || decoder.rest.size ? -EIO : 0;
}

int anchors_write(struct pack_writer *writer, const struct anchors *anchors)
{
    AUTO_BUFFER bytes = {0};
    for (size_t done = 0; done < anchors->count;) {
        struct frame frame = {.used = (uint32_t)min_u64(anchors->count - done, ANCHORS_PER_FRAME)};
        struct anchor before = {0};
        buffer_clear(&bytes);
        for (size_t end = done + frame.used; done < end; before = anchors->items[done++]) {
            const struct anchor *anchor = &anchors->items[done];
            put_u64(&bytes, anchor->hash);
            put_signed(&bytes, (int64_t)(anchor->literal - (before.literal + before.length)));
            put_varint(&bytes, anchor->length);
        }
        TRY(buffer_status(&bytes));
        struct slice content = buffer_slice(&bytes);
        TRY(writer_add(writer, FRAME_ANCHORS, frame, &content, 1));
    }
    return 0;
}

int anchors_read(struct pack *pack, size_t index, struct anchors *anchors)
{
    AUTO_BUFFER content = {0};
    TRY(pack_read_frame(pack, FRAME_ANCHORS, index, &content));
    struct decoder decoder = decoder_of(buffer_slice(&content));
    for (struct anchor anchor = {0}; decoder.rest.size;) {
        anchor.hash = get_u64(&decoder);
        anchor.literal += anchor.length + (uint64_t)get_signed(&decoder);
        anchor.length = get_varint32(&decoder);
        if (decoder.failed || anchor.literal > pack->end)
            return -EIO;
        TRY(array_push(anchors, anchor));
    }
    return 0;
}
