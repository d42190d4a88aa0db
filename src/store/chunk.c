#include "store/chunk.h"

#define WORD_BITS 64
#define SLACK 8

/* What a row says before its pieces. */
struct heading {
    bool whole;
    uint64_t weight; /* the pieces in this row and in those below it, down to a whole one */
    uint64_t limit;  /* the weight at which to consider making a row whole */
};

static struct heading get_heading(struct decoder *decoder)
{
    uint64_t first = get_varint(decoder);
    return (struct heading){first & 1, first >> 1, get_varint(decoder)};
}

static void put_row(struct buffer *value, struct heading heading, const struct pieces *pieces)
{
    put_varint(value, heading.weight << 1 | heading.whole);
    put_varint(value, heading.limit);
    for (size_t i = 0; i < pieces->count; i++) {
        const struct piece *piece = &pieces->items[i];
        put_varint(value, piece->offset % CHUNK_SIZE);
        put_varint(value, piece->length);
        put_varint(value, piece->blob.address);
        if (piece->blob.address) {
            put_varint(value, piece->blob.size);
            put_varint(value, piece->skip);
        }
    }
}

static struct piece get_chunk_piece(struct decoder *decoder, uint64_t chunk)
{
    uint64_t within = get_at_most(decoder, CHUNK_SIZE - 1);
    struct piece piece = {.offset = chunk * CHUNK_SIZE + within};
    piece.length = get_at_most(decoder, CHUNK_SIZE - within);
    piece.blob.address = get_varint(decoder);
    if (piece.blob.address) {
        piece.blob.size = get_varint32(decoder);
        piece.skip = (uint32_t)get_at_most(decoder, piece.blob.size);
        decoder_require(decoder, piece.length <= piece.blob.size - piece.skip);
    }
    return piece;
}

/* Pieces are laid from the newest down, and each shows only where no earlier one has been laid. */
struct canvas {
    struct pieces *shown;
    uint64_t laid[CHUNK_SIZE / WORD_BITS];
};

/* The first byte from `at` on, and before `end`, whose bit is `wanted`; or `end`. */
static size_t find_bit(const struct canvas *canvas, size_t at, size_t end, bool wanted)
{
    while (at < end) {
        uint64_t word = canvas->laid[at / WORD_BITS];
        word = (wanted ? word : ~word) >> at % WORD_BITS;
        if (word)
            return min_u64(at + (size_t)__builtin_ctzll(word), end);
        at += WORD_BITS - at % WORD_BITS;
    }
    return end;
}

static void set_bits(struct canvas *canvas, size_t at, size_t end)
{
    while (at < end) {
        size_t count = min_u64(end - at, WORD_BITS - at % WORD_BITS);
        canvas->laid[at / WORD_BITS] |= UINT64_MAX >> (WORD_BITS - count) << at % WORD_BITS;
        at += count;
    }
}

static int lay(struct canvas *canvas, struct piece piece)
{
    size_t at = piece.offset % CHUNK_SIZE;
    size_t end = at + piece.length;
    uint64_t base = piece.offset - at;
    while ((at = find_bit(canvas, at, end, false)) < end) {
        size_t stop = find_bit(canvas, at, end, true);
        if (piece.blob.address)
            TRY(array_push(canvas->shown, piece_cut(piece, base + at, base + stop)));
        set_bits(canvas, at, stop);
        at = stop;
    }
    return 0;
}

static int by_offset(const void *a, const void *b)
{
    return compare_u64(((const struct piece *)a)->offset, ((const struct piece *)b)->offset);
}

static int lay_rows(struct canvas *canvas, struct view view, uint64_t ino, uint64_t chunk,
                    struct row row)
{
    struct key subject;
    key_of_chunk(&subject, view.line, ino, chunk);
    for (;;) {
        struct decoder decoder = decoder_of(row.value);
        struct heading heading = get_heading(&decoder);
        while (decoder.rest.size) {
            struct piece piece = get_chunk_piece(&decoder, chunk);
            TRY(row_status(view.reader, &decoder));
            TRY(lay(canvas, piece));
        }
        if (heading.whole)
            break;
        int result = row_find(view_at(view, row.change - 1), &subject, &row);
        TRY(result == -ENOENT ? index_mark_damaged(&view.reader->index) : result);
    }
    array_sort(canvas->shown, by_offset);
    return 0;
}

int chunk_resolve(struct view view, uint64_t ino, uint64_t chunk, struct row row,
                  struct pieces *pieces)
{
    pieces->count = 0;
    struct decoder decoder = decoder_of(row.value);
    if (!get_heading(&decoder).whole)
        return lay_rows(&(struct canvas){.shown = pieces}, view, ino, chunk, row);
    while (decoder.rest.size)
        TRY(array_push(pieces, get_chunk_piece(&decoder, chunk)));
    return row_status(view.reader, &decoder);
}

static void put_whole_row(struct buffer *value, const struct pieces *pieces)
{
    put_row(value, (struct heading){true, pieces->count, 2 * pieces->count + SLACK}, pieces);
}

/* For pieces with nothing below them. */
static int put_first_row(struct buffer *value, const struct pieces *added, bool even_if_empty)
{
    if (added->count == 1 && added->items[0].blob.address) {
        put_whole_row(value, added);
        return 0;
    }
    AUTO_ARRAY struct pieces data = {0};
    for (size_t i = 0; i < added->count; i++) {
        if (added->items[i].blob.address)
            TRY(array_push(&data, added->items[i]));
    }
    if (data.count || even_if_empty)
        put_whole_row(value, &data);
    return 0;
}

int put_chunk_row(struct buffer *value, struct view view, uint64_t ino, const struct pieces *added)
{
    uint64_t chunk = added->items[0].offset / CHUNK_SIZE;
    bool covers = added->items[0].length == CHUNK_SIZE;
    if (covers && added->items[0].blob.address)
        return put_first_row(value, added, true);

    struct key subject;
    key_of_chunk(&subject, view.line, ino, chunk);
    struct row below = {0};
    int result = row_find(view, &subject, &below);
    if (result != -ENOENT)
        TRY(result);
    struct decoder decoder = decoder_of(below.value);
    struct heading heading = get_heading(&decoder);
    if (covers || heading.weight == 0)
        return put_first_row(value, added, heading.weight > 0);

    heading.whole = false;
    heading.weight += added->count;
    if (heading.weight > heading.limit) {
        AUTO_ARRAY struct pieces shown = {0};
        struct canvas canvas = {.shown = &shown};
        for (size_t i = 0; i < added->count; i++)
            TRY(lay(&canvas, added->items[i]));
        TRY(lay_rows(&canvas, view, ino, chunk, below));
        heading.limit = 2 * shown.count + SLACK;
        if (heading.weight + SLACK > heading.limit) {
            put_whole_row(value, &shown);
            return 0;
        }
    }
    put_row(value, heading, added);
    return 0;
}
