#include "store/chunk.h"
#include "store/log.h"
#include "store/pack/read.h"

/* Up to this many chunks are looked up one by one; in longer ranges the holes are skipped. */
#define DENSE_LIMIT 32

struct piece piece_cut(struct piece piece, uint64_t from, uint64_t to)
{
    if (piece.blob.address)
        piece.skip += (uint32_t)(from - piece.offset);
    piece.offset = from;
    piece.length = to - from;
    return piece;
}

bool piece_continues(const struct piece *piece, const struct piece *next)
{
    return next->offset == piece->offset + piece->length &&
           next->blob.address == piece->blob.address &&
           (!piece->blob.address || next->skip == piece->skip + piece->length);
}

struct gather {
    struct view view;
    uint64_t ino;
    uint64_t from;
    uint64_t to;
    piece_fn each;
    void *context;
    struct pieces shown;
    struct piece held; /* waits to be joined with the next */
    int verdict;       /* the callback's */
};

static int pass_held(struct gather *gather)
{
    if (gather->held.length && !gather->verdict)
        gather->verdict = gather->each(gather->context, &gather->held);
    return gather->verdict;
}

static int gather_chunk(struct gather *gather, uint64_t chunk, const struct row *row)
{
    TRY(chunk_resolve(gather->view, gather->ino, chunk, *row, &gather->shown));
    for (size_t i = 0; i < gather->shown.count && !gather->verdict; i++) {
        struct piece piece = gather->shown.items[i];
        uint64_t from = max_u64(piece.offset, gather->from);
        uint64_t to = min_u64(piece.offset + piece.length, gather->to);
        if (from >= to)
            continue;
        piece = piece_cut(piece, from, to);
        if (piece_continues(&gather->held, &piece)) {
            gather->held.length += piece.length;
        } else {
            pass_held(gather);
            gather->held = piece;
        }
    }
    return gather->verdict;
}

static int gather_row(void *context, struct slice rest, const struct row *row)
{
    struct gather *gather = context;
    struct decoder key = decoder_of(rest);
    uint64_t chunk = get_number(&key, NARROW);
    return chunk * CHUNK_SIZE < gather->to ? gather_chunk(gather, chunk, row) : 1;
}

static int gather_all(struct gather *gather)
{
    uint64_t first = gather->from / CHUNK_SIZE;
    uint64_t last = (gather->to - 1) / CHUNK_SIZE;
    struct key subject;
    if (last - first >= DENSE_LIMIT) {
        key_of_chunk(&subject, gather->view.line, gather->ino, first);
        return rows_walk(gather->view, &subject, subject.size - NARROW, gather_row, gather);
    }
    for (uint64_t chunk = first; chunk <= last && !gather->verdict; chunk++) {
        key_of_chunk(&subject, gather->view.line, gather->ino, chunk);
        struct row row;
        int result = row_find(gather->view, &subject, &row);
        if (result != -ENOENT)
            TRY(result < 0 ? result : gather_chunk(gather, chunk, &row));
    }
    return 0;
}

int view_pieces(struct view view, uint64_t ino, uint64_t offset, uint64_t length, piece_fn each,
                void *context)
{
    if (length == 0 || offset > FILE_SIZE_LIMIT)
        return 0;
    uint64_t end = offset + min_u64(length, FILE_SIZE_LIMIT + 1 - offset);
    struct gather gather = {view, ino, offset, end, each, .context = context};
    int result = gather_all(&gather);
    free(gather.shown.items);
    return result < 0 ? result : pass_held(&gather);
}

static int add_length(void *stored, const struct piece *piece)
{
    *(uint64_t *)stored += piece->length;
    return 0;
}

int view_stored(struct view view, uint64_t ino, uint64_t offset, uint64_t length, uint64_t *stored)
{
    *stored = 0;
    return view_pieces(view, ino, offset, length, add_length, stored);
}

int inode_check_content(const struct inode *inode)
{
    if (inode->dropped)
        return -ENODATA;
    return inode->suspect ? -EIO : 0;
}

struct filling {
    const struct reader *reader;
    uint8_t *next;
    uint64_t offset;           /* of `next` in the file */
    struct literals *literals; /* in a pack, one piece after another lies in the same frame */
};

static int read_piece(const struct filling *filling, const struct piece *piece, uint8_t *data)
{
    const struct reader *reader = filling->reader;
    if (shelf_find(reader->shelf, PACK_DATA, piece->blob.address))
        return shelf_read_more(reader->shelf, filling->literals, piece->blob.address + piece->skip,
                               data, piece->length);
    return log_read_data_in(reader->log, reader->shelf, piece->blob, piece->skip, data,
                            piece->length);
}

static int fill(void *context, const struct piece *piece)
{
    struct filling *filling = context;
    size_t hole = piece->offset - filling->offset;
    memset(filling->next, 0, hole);
    TRY(read_piece(filling, piece, filling->next + hole));
    filling->next += hole + piece->length;
    filling->offset = piece->offset + piece->length;
    return 0;
}

int view_read(struct view view, const struct inode *inode, uint64_t offset, uint8_t *data,
              size_t size)
{
    TRY(inode_check_content(inode));
    if (size == 0)
        return 0;
    AUTO_LITERALS literals = {0};
    struct filling filling = {view.reader, data, offset, &literals};
    TRY(view_pieces(view, inode->ino, offset, size, fill, &filling));
    memset(filling.next, 0, offset + size - filling.offset);
    return 0;
}
