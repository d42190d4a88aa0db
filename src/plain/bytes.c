#include "plain/bytes.h"

#include <fcntl.h>

#include "store/content.h"

struct span {
    uint64_t from;
    uint64_t to;
};

static int extend_span(void *context, const struct piece *piece)
{
    struct span *span = context;
    if (span->from == span->to)
        span->from = span->to = piece->offset;
    if (piece->offset != span->to)
        return 1;
    span->to += piece->length;
    return span->to - span->from >= WINDOW_SIZE;
}

/* The first stretch of data in the range, of at most one window. If there is none, its end. */
static int next_stored(struct copy *copy, const struct state *state, struct span range,
                       struct span *span)
{
    *span = (struct span){range.to, range.to};
    uint64_t end = min_u64(range.to, state->inode.size);
    if (range.from < end)
        TRY(view_pieces(copy_view(copy, state->moment), state->inode.ino, range.from,
                        end - range.from, extend_span, span));
    span->to = min_u64(span->to, span->from + WINDOW_SIZE);
    return 0;
}

/* Beyond the state's size there are zeros. */
static int read_stored(struct copy *copy, const struct state *state, uint64_t offset, uint8_t *data,
                       size_t size)
{
    size_t within = min_u64(size, state->inode.size - min_u64(offset, state->inode.size));
    memset(data + within, 0, size - within);
    return view_read(copy_view(copy, state->moment), &state->inode, offset, data, within);
}

struct comparison {
    struct node *node;
    const struct state *known;
    difference_fn each;
    void *context;
};

static int compare_window(const struct comparison *comparison, uint64_t offset, size_t size,
                          bool is_hole)
{
    struct copy *copy = comparison->node->copy;
    uint8_t *plain = copy->windows[0];
    uint8_t *stored = copy->windows[1];
    int result = is_hole ? 0 : read_exactly(comparison->node->fd, offset, plain, size);
    TRY(result == -ENODATA ? -EAGAIN : result);
    if (is_hole)
        memset(plain, 0, size);
    TRY(copy_step(copy, size));
    bool known = comparison->known->inode.ino;
    result = known ? read_stored(copy, comparison->known, offset, stored, size) : -ENODATA;
    if (result < 0 && !is_local(copy, result))
        return result;
    if (result < 0)
        return comparison->each(comparison->context,
                                &(struct difference){offset, {plain, size}, NULL, is_hole});
    for (size_t at = 0, step = 0; at < size && result == 0; at += step) {
        step = min_u64(size - at, DATA_BLOCK_SIZE - (offset + at) % DATA_BLOCK_SIZE);
        const struct difference block = {offset + at, {plain + at, step}, stored + at, is_hole};
        if (memcmp(plain + at, stored + at, step) != 0)
            result = comparison->each(comparison->context, &block);
    }
    return result;
}

static int compare_hole(const struct comparison *comparison, struct span hole)
{
    int result = 0;
    for (struct span span; result == 0 && hole.from < hole.to; hole.from = span.to) {
        TRY(next_stored(comparison->node->copy, comparison->known, hole, &span));
        if (span.from < span.to)
            result = compare_window(comparison, span.from, span.to - span.from, true);
    }
    return result;
}

static struct span next_extent(const struct node *node, uint64_t from)
{
    uint64_t size = (uint64_t)node->status.st_size;
    if (size <= DATA_BLOCK_SIZE && node->status.st_blocks)
        return (struct span){from, size};
    off_t start = lseek(node->fd, (off_t)from, SEEK_DATA);
    if (start < 0)
        return (struct span){errno == ENXIO ? size : from, size};
    off_t end = lseek(node->fd, start, SEEK_HOLE);
    return (struct span){min_u64((uint64_t)start, size),
                         end > start ? min_u64((uint64_t)end, size) : size};
}

int bytes_compare(struct node *node, const struct state *known, difference_fn each, void *context)
{
    const struct comparison comparison = {node, known, each, context};
    TRY(node_make_readable(node));
    int result = 0;
    for (uint64_t at = 0; result == 0 && at < (uint64_t)node->status.st_size;) {
        struct span extent = next_extent(node, at);
        result = compare_hole(&comparison, (struct span){at, extent.from});
        at = extent.from;
        for (size_t step = 0; result == 0 && at < extent.to; at += step) {
            step = min_u64(extent.to - at, WINDOW_SIZE);
            result = compare_window(&comparison, at, step, false);
        }
    }
    return result;
}

static int stop(void *context, const struct difference *difference)
{
    return 1;
}

static int none_found(int result)
{
    return result < 0 ? result : !result;
}

int bytes_equal(struct node *node, const struct state *known)
{
    const struct inode *inode = &known->inode;
    const struct stat *status = &node->status;
    if (!inode->ino || (inode->mode & S_IFMT) != (status->st_mode & S_IFMT))
        return 0;
    if (S_ISCHR(inode->mode) || S_ISBLK(inode->mode))
        return inode->device == status->st_rdev;
    if (S_ISLNK(inode->mode)) {
        AUTO_BUFFER target = {0};
        struct slice stored = NO_DATA;
        TRY(node_target(node, &target));
        TRY(or_absent(view_attribute(copy_view(node->copy, known->moment), inode->ino,
                                     SYMLINK_TARGET, &stored)));
        return slice_equal(stored, buffer_slice(&target));
    }
    if (!S_ISREG(inode->mode))
        return 1;
    if (inode->size != (uint64_t)status->st_size || inode_check_content(inode) < 0)
        return 0;
    return none_found(bytes_compare(node, known, stop, NULL));
}

struct passage {
    struct copy *copy;
    const struct state *old;
    const struct state *new;
};

/* Past the old end, a byte that has not arrived reads as zero, and so does `stored`. */
static int find_stray_byte(void *context, const struct difference *difference)
{
    const struct passage *passage = context;
    uint8_t *new = passage->copy->windows[2];
    if (!difference->stored)
        return 1;
    TRY(read_stored(passage->copy, passage->new, difference->offset, new, difference->bytes.size));
    for (size_t i = 0; i < difference->bytes.size; i++) {
        uint8_t byte = difference->bytes.data[i];
        if (byte != difference->stored[i] && byte != new[i])
            return 1;
    }
    return 0;
}

int bytes_between(struct node *node, const struct state *old, const struct state *new)
{
    uint64_t size = (uint64_t)node->status.st_size;
    if (!S_ISREG(node->status.st_mode) || !S_ISREG(old->inode.mode) || !S_ISREG(new->inode.mode))
        return 0;
    /* A file grows as it is written, but shrinks in one step. */
    if (size != new->inode.size &&
        (size < old->inode.size || size > max_u64(old->inode.size, new->inode.size)))
        return 0;
    return none_found(
        bytes_compare(node, old, find_stray_byte, &(struct passage){node->copy, old, new}));
}

static int write_hole(struct copy *copy, int fd, struct span hole)
{
    if (hole.from >= hole.to || fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
                                          (off_t)hole.from, (off_t)(hole.to - hole.from)) == 0)
        return 0;
    TRY(errno == EOPNOTSUPP ? 0 : last_error());
    memset(copy->windows[0], 0, WINDOW_SIZE);
    for (uint64_t at = hole.from; at < hole.to; at += WINDOW_SIZE)
        TRY(write_exactly(fd, at, slice_of(copy->windows[0], min_u64(hole.to - at, WINDOW_SIZE))));
    return 0;
}

int bytes_write(struct copy *copy, int fd, uint64_t size, const struct state *state, uint64_t from,
                uint64_t to)
{
    TRY(inode_check_content(&state->inode));
    struct span rest = {from, min_u64(to, state->inode.size)};
    for (struct span span; rest.from < rest.to; rest.from = span.to) {
        TRY(next_stored(copy, state, rest, &span));
        TRY(write_hole(copy, fd, (struct span){rest.from, min_u64(span.from, size)}));
        size_t length = span.to - span.from;
        TRY(read_stored(copy, state, span.from, copy->windows[0], length));
        TRY(write_exactly(fd, span.from, slice_of(copy->windows[0], length)));
        TRY(copy_step(copy, length));
    }
    return 0;
}

/* Filling the disk only to fail would take the store's room meanwhile. */
static int check_room(int directory, uint64_t bytes)
{
    struct statvfs disk;
    bool too_large = bytes > WINDOW_SIZE && fstatvfs(directory, &disk) == 0 && disk.f_blocks &&
                     disk.f_bavail * disk.f_frsize < bytes + SPACE_MARGIN;
    return too_large ? -ENOSPC : 0;
}

int bytes_create(struct copy *copy, int directory, const char *name, const struct state *state)
{
    const struct inode *inode = &state->inode;
    TRY(check_room(directory, inode->stored));
    AUTO_CLOSE int fd =
        openat(directory, name, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, S_IRUSR | S_IWUSR);
    TRY(system_result(fd));
    int result = bytes_write(copy, fd, 0, state, 0, inode->size);
    if (result == 0 && inode->stored != inode->size)
        result = system_result(ftruncate(fd, (off_t)inode->size));
    if (result < 0)
        unlinkat(directory, name, 0);
    return result;
}
