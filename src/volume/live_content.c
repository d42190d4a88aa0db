#include <fcntl.h>

#include "store/log.h"
#include "volume/live.h"
#include "volume/share.h"

#define COPY_LIMIT (1024 * MIB)
#define COPY_PIECE_LIMIT 65536
#define COMPARE_WINDOW (64 * KIB)

/* A change to a range of a file's bytes. */
struct rewrite {
    struct edit edit;
    const struct act *act;
    struct handle *handle;
    struct inode inode;
    struct outcome *outcome;
};

#define AUTO_REWRITE CLEANUP(rewrite_end) struct rewrite

static void rewrite_end(struct rewrite *rewrite)
{
    edit_end(&rewrite->edit);
}

static int rewrite_begin(struct rewrite *rewrite, const struct act *act, struct handle *handle,
                         enum op op, struct outcome *outcome)
{
    rewrite->act = act;
    rewrite->handle = handle;
    rewrite->outcome = outcome;
    *outcome = (struct outcome){0};
    TRY(act_begin(act, &rewrite->edit, op));
    return view_inode(rewrite->edit.view, handle->ino, &rewrite->inode);
}

static int rewrite_range(struct rewrite *rewrite, uint64_t offset, uint64_t length)
{
    if (offset > FILE_SIZE_LIMIT || length > FILE_SIZE_LIMIT - offset)
        return -EFBIG;
    rewrite->outcome->offset = rewrite->edit.change.offset = offset;
    rewrite->outcome->length = rewrite->edit.change.length = length;
    return 0;
}

/* `stored` bytes of the range are now data, and the file has at least `size` bytes. */
static int rewrite_commit(struct rewrite *rewrite, uint64_t replaced, uint64_t stored,
                          uint64_t size, struct slice data)
{
    struct edit *edit = &rewrite->edit;
    struct inode *inode = &rewrite->inode;
    uint64_t offset = rewrite->outcome->offset;
    uint64_t overlap = min_u64(replaced, inode->size - min_u64(offset, inode->size));
    if (overlap && inode->stored < inode->size)
        TRY(view_stored(edit->view, inode->ino, offset, overlap, &overlap));
    inode->stored += stored - min_u64(overlap, inode->stored);
    inode->size = max_u64(inode->size, size);
    inode->mtime = inode->ctime = edit->now;

    uint32_t mode = inode->mode;
    if (mode & (S_ISUID | S_ISGID) || inode->version != rewrite->handle->version)
        TRY(live_disarm(rewrite->act, edit, inode));
    rewrite->outcome->mode_changed = inode->mode != mode;
    handle_set_version(rewrite->act->volume, rewrite->handle, edit, inode);
    edit_inode(edit, inode);
    return edit_commit(edit, data);
}

/* Finds which blocks of a write are new, and states the facts for all of them. */
struct comparison {
    struct edit *edit;
    uint64_t ino;
    uint64_t offset;
    struct slice data;
    struct pieces old;  /* under the window */
    uint64_t settled;   /* the facts reach this far */
    struct buffer kept; /* the new bytes up to there */
    bool any_equal;
};

static void comparison_free(struct comparison *comparison)
{
    free(comparison->old.items);
    buffer_free(&comparison->kept);
}

static int keep_piece(void *pieces, const struct piece *piece)
{
    return array_push((struct pieces *)pieces, *piece);
}

static void settle_as_new(struct comparison *comparison, uint64_t until)
{
    struct piece piece = {comparison->settled,
                          until - comparison->settled,
                          {OWN_BLOB, 0},
                          (uint32_t)comparison->kept.size};
    edit_range(comparison->edit, comparison->ino, piece);
    if (comparison->any_equal && piece.length)
        put_bytes(
            &comparison->kept,
            slice_of(comparison->data.data + (piece.offset - comparison->offset), piece.length));
    comparison->settled = until;
}

/* Unless the file has the old pieces there now, they are stated again. */
static void settle_as_equal(struct comparison *comparison, uint64_t from, uint64_t to, bool restate)
{
    if (from == to)
        return;
    comparison->any_equal = true;
    settle_as_new(comparison, from);
    for (size_t i = 0; restate && i < comparison->old.count; i++) {
        struct piece piece = comparison->old.items[i];
        uint64_t start = max_u64(from, piece.offset);
        uint64_t end = min_u64(to, piece.offset + piece.length);
        if (start < end)
            edit_range(comparison->edit, comparison->ino, piece_cut(piece, start, end));
    }
    comparison->settled = to;
}

/* Bytes that cannot be read, or not without the network, count as different. */
static int compare_window(struct comparison *comparison, struct view view, uint64_t from,
                          uint64_t to, bool restate)
{
    comparison->old.count = 0;
    TRY(view_pieces(view, comparison->ino, from, to - from, keep_piece, &comparison->old));
    uint8_t old[COMPARE_WINDOW];
    uint64_t known[COMPARE_WINDOW / DATA_BLOCK_SIZE] = {0}; /* bytes of each block that were read */
    uint64_t base = from - from % COMPARE_WINDOW;
    for (size_t i = 0; i < comparison->old.count; i++) {
        const struct piece *piece = &comparison->old.items[i];
        uint64_t at = piece->offset - base;
        if (piece->blob.address >= BLOB_ELSEWHERE ||
            log_read_data(view.reader->log, piece->blob, piece->skip, old + at, piece->length) < 0)
            continue;
        for (uint64_t end = at + piece->length, step = 0; at < end; at += step) {
            step = min_u64(end - at, DATA_BLOCK_SIZE - at % DATA_BLOCK_SIZE);
            known[at / DATA_BLOCK_SIZE] += step;
        }
    }
    uint64_t equal_from = from;
    for (uint64_t at = from, size = 0; at < to; at += size) {
        size = min_u64(to - at, DATA_BLOCK_SIZE - at % DATA_BLOCK_SIZE);
        if (known[(at - base) / DATA_BLOCK_SIZE] != size ||
            memcmp(old + (at - base), comparison->data.data + (at - comparison->offset), size) !=
                0) {
            settle_as_equal(comparison, equal_from, at, restate);
            equal_from = at + size;
        }
    }
    settle_as_equal(comparison, equal_from, to, restate);
    return 0;
}

static int compare(struct comparison *comparison, struct view view, const struct inode *inode,
                   uint64_t from, bool restate)
{
    uint64_t end = min_u64(comparison->offset + comparison->data.size, inode->size);
    for (uint64_t to = 0; from < end && inode_check_content(inode) == 0; from = to) {
        to = min_u64(end, from - from % COMPARE_WINDOW + COMPARE_WINDOW);
        TRY(compare_window(comparison, view, from, to, restate));
    }
    return 0;
}

int live_write(const struct act *act, struct handle *handle, uint64_t offset, struct slice data,
               struct outcome *outcome)
{
    AUTO_REWRITE write;
    TRY(rewrite_begin(&write, act, handle, OP_WRITE, outcome));
    offset = offset == AT_END ? write.inode.size : offset;
    TRY(rewrite_range(&write, offset, data.size));
    uint64_t end = offset + data.size;

    CLEANUP(comparison_free)
    struct comparison comparison = {&write.edit, handle->ino, offset, data, .settled = offset};
    TRY(compare(&comparison, write.edit.view, &write.inode, offset, false));
    struct view before = view_at(write.edit.view, handle->base);
    struct inode emptied;
    if (handle->base && view_inode(before, handle->ino, &emptied) == 0)
        TRY(compare(&comparison, before, &emptied, max_u64(offset, write.inode.size), true));
    settle_as_new(&comparison, end);
    TRY(buffer_status(&comparison.kept));
    return rewrite_commit(&write, data.size, data.size, end,
                          comparison.any_equal ? buffer_slice(&comparison.kept) : data);
}

int live_allocate(const struct act *act, struct handle *handle, int mode, uint64_t offset,
                  uint64_t length, struct outcome *outcome)
{
    int zeroing = mode & ~FALLOC_FL_KEEP_SIZE;
    if (zeroing != 0 && zeroing != FALLOC_FL_PUNCH_HOLE && zeroing != FALLOC_FL_ZERO_RANGE)
        return -EOPNOTSUPP;
    AUTO_REWRITE allocation;
    TRY(rewrite_begin(&allocation, act, handle, OP_ALLOCATE, outcome));
    TRY(rewrite_range(&allocation, offset, length));
    uint64_t old_size = allocation.inode.size;
    uint64_t size = mode & FALLOC_FL_KEEP_SIZE ? 0 : offset + length;
    if (!zeroing && size <= old_size)
        return 0;
    uint64_t hole = zeroing && offset < old_size ? min_u64(length, old_size - offset) : 0;
    edit_range(&allocation.edit, handle->ino, (struct piece){.offset = offset, .length = hole});
    return rewrite_commit(&allocation, hole, 0, size, NO_DATA);
}

/* Ends a copy early rather than let one change grow without bound. */
struct budget {
    size_t pieces;
    uint64_t end;
};

static int spend_piece(void *context, const struct piece *piece)
{
    struct budget *budget = context;
    if (--budget->pieces == 0)
        budget->end = piece->offset + piece->length;
    return budget->pieces == 0;
}

int live_copy(const struct act *act, struct source source, uint64_t source_offset,
              struct handle *handle, uint64_t offset, uint64_t length, struct outcome *outcome)
{
    AUTO_REWRITE copy;
    TRY(rewrite_begin(&copy, act, handle, OP_COPY, outcome));
    struct view from = view_of(&copy.edit.reader, source.line, source.moment);
    struct inode original;
    TRY(view_inode(from, source.ino, &original));
    TRY(inode_check_content(&original));
    if (source_offset >= original.size || length == 0)
        return 0;
    length = min_u64(min_u64(length, COPY_LIMIT), original.size - source_offset);
    struct budget budget = {COPY_PIECE_LIMIT, source_offset + length};
    TRY(view_pieces(from, source.ino, source_offset, length, spend_piece, &budget));
    length = budget.end - source_offset;
    TRY(rewrite_range(&copy, offset, length));
    struct sharing sharing = {
        from, source.ino, source_offset, length, handle->ino, offset, .old_size = copy.inode.size};
    TRY(edit_share(&copy.edit, &sharing));
    return rewrite_commit(&copy, length, sharing.stored, offset + length, NO_DATA);
}
