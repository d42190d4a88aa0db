#include "store/pack/read.h"

#include "store/replay.h"

#define GUESS_REACH 4

static int decode(struct pack *pack, enum frame_kind kind, size_t index,
                  struct decompressor *decompressor, struct decoded *decoded)
{
    if (kind == FRAME_LITERALS)
        return pack_read_frame_with(pack, kind, index, decompressor, &decoded->bytes);
    AUTO_BUFFER content = {0};
    TRY(pack_read_frame_with(pack, kind, index, decompressor, &content));
    const struct directory *directory = pack->directory;
    const struct frame *frame = &directory->of[kind].items[index];
    if (pack->kind == PACK_DATA)
        return extents_decode(buffer_slice(&content), pack, frame, decoded);
    return columns_decode(buffer_slice(&content), frame->first, frame->first + frame->span,
                          frame->used, decoded);
}

static uint64_t frame_key(uint64_t serial, enum frame_kind kind, size_t index)
{
    return (serial * FRAME_KINDS + kind) * FRAME_COUNT_LIMIT + index;
}

void shelf_forget_frames(const struct shelf *shelf, const struct pack *pack)
{
    cache_forget(shelf->cache, frame_key(pack->serial, 0, 0), frame_key(pack->serial + 1, 0, 0));
}

/* Decoding holds no lock, so reads of different frames run in parallel. */
int shelf_frame(const struct shelf *shelf, struct pack *pack, enum frame_kind kind, size_t index,
                struct decoded **decoded)
{
    uint64_t key = frame_key(pack->serial, kind, index);
    *decoded = cache_get(shelf->cache, key);
    if (*decoded)
        return 0;
    AUTO_DECODED *fresh = kind == FRAME_LITERALS ? cache_recycle(shelf->cache) : decoded_new();
    if (!fresh)
        return -ENOMEM;
    struct decompressor decompressor = cache_borrow(shelf->cache);
    int result = decode(pack, kind, index, &decompressor, fresh);
    cache_give_back(shelf->cache, decompressor);
    TRY(result);
    cache_offer(shelf->cache, key, fresh);
    *decoded = TAKE(fresh);
    return 0;
}

static int frame_at(const struct shelf *shelf, struct pack *pack, enum frame_kind kind,
                    uint64_t position, const struct frame **frame, struct decoded **decoded)
{
    const struct directory *directory = NULL;
    TRY(pack ? pack_directory(pack, &directory) : -EIO);
    const struct frames *frames = &directory->of[kind];
    size_t index = frames_seek(frames, position);
    if (index == frames->count || frames->items[index].first > position)
        return -EIO;
    *frame = &frames->items[index];
    return shelf_frame(shelf, pack, kind, index, decoded);
}

static struct record record_at(const struct decoded *decoded, const struct head *head)
{
    return (struct record){
        .position = head->position,
        .body_size = head->logged_size,
        .data_size = head->data_size,
        .packed_body = slice_of(decoded->bytes.data + head->body_offset, head->body_size),
    };
}

int shelf_read_head(const struct shelf *shelf, struct pack *pack, uint64_t position,
                    struct buffer *head, struct record *record)
{
    const struct frame *frame = NULL;
    AUTO_DECODED *decoded = NULL;
    TRY(frame_at(shelf, pack, FRAME_TABLE, position, &frame, &decoded));
    const struct head *heads = (const void *)decoded->table.data;
    size_t at = FIRST_WHERE(i, frame->used, heads[i].position >= position);
    if (at == frame->used || heads[at].position != position || heads[at].body_size == 0)
        return -EIO;
    *record = record_at(decoded, &heads[at]);
    TRY(buffer_set(head, record->packed_body));
    record->packed_body = buffer_slice(head);
    return 0;
}

static int report_lost(const struct replay *replay, struct range range, uint64_t from, uint64_t to)
{
    return replay->damage(replay->context, max_u64(from, range.from), to, true);
}

static int replay_frame(const struct decoded *decoded, struct range range,
                        const struct replay *replay)
{
    const struct head *heads = (const void *)decoded->table.data;
    for (size_t i = 0; i < decoded->table.size / sizeof *heads && heads[i].position < range.to;
         i++) {
        if (heads[i].position < range.from)
            continue;
        if (heads[i].body_size == 0) {
            TRY(report_lost(replay, range, heads[i].position, heads[i].end));
        } else {
            struct record record = record_at(decoded, &heads[i]);
            TRY(replay->record(replay->context, &record));
        }
    }
    return 0;
}

int shelf_replay(const struct shelf *shelf, struct pack *pack, struct range range,
                 const struct replay *replay)
{
    const struct directory *directory = NULL;
    int result = pack_directory(pack, &directory);
    if (result < 0)
        return result == -EIO ? report_lost(replay, range, pack->start, pack->end) : result;
    const struct frames *frames = &directory->of[FRAME_TABLE];
    for (size_t i = frames_seek(frames, range.from);
         i < frames->count && frames->items[i].first < range.to; i++) {
        const struct frame *frame = &frames->items[i];
        AUTO_DECODED *decoded = NULL;
        result = shelf_frame(shelf, pack, FRAME_TABLE, i, &decoded);
        if (result == -EIO)
            TRY(report_lost(replay, range, frame->first, frame->first + frame->span));
        else
            TRY(result < 0 ? result : replay_frame(decoded, range, replay));
    }
    return 0;
}

/*
 * The first extent that ends after the key. Pieces of a file come in no order of keys, so bisecting
 * would miss the processor's cache at every step; writes of equal size make a guess all but exact.
 */
static size_t seek_extent(const struct frame *frame, const struct extent *extents, uint64_t key)
{
    size_t guess = (size_t)((double)(key - frame->first) / (double)frame->span * frame->used);
    size_t from = guess - min_u64(guess, GUESS_REACH);
    size_t to = min_u64(guess + GUESS_REACH, frame->used);
    if (from >= to || extents[from].key > key || extents[to - 1].key < key) {
        from = 0;
        to = frame->used;
    }
    extents += from;
    return from + FIRST_WHERE(i, to - from, extents[i].key + extents[i].length > key);
}

int shelf_extents(const struct shelf *shelf, uint64_t key, uint64_t length, extent_fn each,
                  void *context)
{
    struct pack *pack = shelf_find(shelf, PACK_DATA, key);
    for (uint64_t end = key + length; key < end;) {
        const struct frame *frame = NULL;
        AUTO_DECODED *decoded = NULL;
        TRY(frame_at(shelf, pack, FRAME_TABLE, key, &frame, &decoded));
        const struct extent *extents = (const void *)decoded->table.data;
        size_t at = seek_extent(frame, extents, key);
        if (at == frame->used)
            return -EIO;
        for (; at < frame->used && key < end; at++) {
            struct extent found = extents[at];
            if (found.key > key)
                return -EIO;
            uint64_t step = min_u64(end, found.key + found.length) - key;
            TRY(each(context, (struct extent){key, found.literal + (key - found.key), step}));
            key += step;
        }
    }
    return 0;
}

void literals_release(struct literals *literals)
{
    if (literals->served)
        cache_count(literals->cache, literals->decoded, literals->served);
    decoded_release(&literals->decoded);
    *literals = (struct literals){0};
}

int shelf_literals(const struct shelf *shelf, uint64_t address, struct literals *literals)
{
    if (address >= literals->range.from && address < literals->range.to)
        return 0;
    literals_release(literals);
    const struct frame *frame = NULL;
    TRY(frame_at(shelf, shelf_find(shelf, PACK_DATA, address), FRAME_LITERALS, address, &frame,
                 &literals->decoded));
    literals->range = (struct range){frame->first, frame->first + frame->span};
    literals->cache = shelf->cache;
    literals->erased = frame->used < frame->size;
    return 0;
}

struct filling {
    const struct shelf *shelf;
    uint8_t *next;
    struct literals *literals;
};

static int fill(void *context, struct extent extent)
{
    struct filling *filling = context;
    struct literals *literals = filling->literals;
    for (uint64_t at = extent.literal, end = at + extent.length; at < end;) {
        TRY(shelf_literals(filling->shelf, at, literals));
        size_t step = min_u64(end, literals->range.to) - at;
        memcpy(filling->next, literals->decoded->bytes.data + (at - literals->range.from), step);
        literals->served += step;
        filling->next += step;
        at += step;
    }
    return 0;
}

int shelf_read_literals(const struct shelf *shelf, uint64_t address, uint8_t *data, size_t size)
{
    AUTO_LITERALS literals = {0};
    return fill(&(struct filling){shelf, data, &literals}, (struct extent){0, address, size});
}

int shelf_read_more(const struct shelf *shelf, struct literals *literals, uint64_t key,
                    uint8_t *data, size_t size)
{
    return shelf_extents(shelf, key, size, fill, &(struct filling){shelf, data, literals});
}

int shelf_read_data(const struct shelf *shelf, uint64_t key, uint8_t *data, size_t size)
{
    AUTO_LITERALS literals = {0};
    return shelf_read_more(shelf, &literals, key, data, size);
}
