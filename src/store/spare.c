#include "store/spare.h"

#include "store/format.h"

#define SPARE_LIMIT (4 * RECORD_BODY_LIMIT)

static int open_spare(struct io *io, uint64_t start, enum io_mode mode)
{
    char path[SEGMENT_PATH_SIZE];
    segment_path(SPARE_FOLDER, start, path);
    return io->open(io, path, mode);
}

static int append_to(struct io *io, uint64_t start, struct slice heads)
{
    int file = open_spare(io, start, IO_CREATE);
    TRY(file);
    uint64_t size = 0;
    int result = io->size(io, file, &size);
    if (result == 0)
        result = io->write(io, file, size, &heads, 1);
    io->close(io, file);
    return result;
}

int spare_append(struct segments *segments, struct slice heads)
{
    struct record record;
    while (record_peek(heads, &record)) {
        uint64_t start = segments_start_of(segments, record.position);
        uint64_t end = segments_start_after(segments, record.position);
        size_t size = end == NO_SEGMENT ? heads.size : 0;
        while (record_peek(slice_after(heads, size), &record) && record.position < end)
            size += record_head_size(&record);
        TRY(append_to(segments->io, start, slice_of(heads.data, size)));
        heads = slice_after(heads, size);
    }
    return 0;
}

int spare_sync(struct segments *segments, uint64_t position)
{
    struct io *io = segments->io;
    for (uint64_t start = segments_start_from(segments, position); start != NO_SEGMENT;
         start = segments_start_after(segments, start)) {
        int file = open_spare(io, start, IO_WRITE);
        if (file == -ENOENT)
            continue;
        TRY(file);
        int result = io->sync(io, file);
        io->close(io, file);
        TRY(result);
    }
    return io->sync_folder(io, SPARE_FOLDER);
}

void spare_free(struct spare *spare)
{
    buffer_free(&spare->bytes);
    free(spare->records.items);
    *spare = (struct spare){0};
}

static int by_position(const void *a, const void *b)
{
    return compare_u64(((const struct record *)a)->position, ((const struct record *)b)->position);
}

/* Leaves zeroes for the sectors that the disk cannot read. */
static int read_sectors(struct io *io, int file, struct buffer *bytes)
{
    uint64_t size = 0;
    TRY(io->size(io, file, &size));
    buffer_clear(bytes);
    if (!buffer_extend(bytes, min_u64(size, SPARE_LIMIT)))
        return -ENOMEM;
    for (size_t at = 0; at < bytes->size; at += SECTOR_SIZE) {
        size_t step = min_u64(SECTOR_SIZE, bytes->size - at);
        int result = io->read(io, file, at, bytes->data + at, step);
        if (result == -EIO)
            memset(bytes->data + at, 0, step);
        else
            TRY(result);
    }
    return 0;
}

static int read_spare(struct io *io, uint64_t start, struct buffer *bytes)
{
    char path[SEGMENT_PATH_SIZE];
    segment_path(SPARE_FOLDER, start, path);
    int result = io_read_file(io, path, SPARE_LIMIT, bytes);
    if (result != -EIO)
        return result;
    int file = open_spare(io, start, IO_READ);
    TRY(file);
    result = read_sectors(io, file, bytes);
    io->close(io, file);
    return result;
}

int spare_load(struct spare *spare, struct segments *segments, uint64_t salt, uint64_t start)
{
    if (spare->loaded && spare->start == start)
        return 0;
    spare_free(spare);
    int result = read_spare(segments->io, start, &spare->bytes);
    if (result < 0 && result != -ENOENT && result != -EFBIG)
        return result;

    for (struct slice rest = buffer_slice(&spare->bytes); rest.size;) {
        struct record record;
        /* The test of the position keeps the search through garbage from hashing at every byte. */
        bool whole = record_peek(rest, &record) && record.position - start < SPARE_LIMIT &&
                     record_decode(rest, salt, &record);
        if (whole)
            TRY(array_push(&spare->records, record));
        rest = slice_after(rest, whole ? record.head.size : 1);
    }
    array_sort(&spare->records, by_position);
    spare->start = start;
    spare->loaded = true;
    return 0;
}

const struct record *spare_from(const struct spare *spare, uint64_t position)
{
    size_t low = 0;
    for (size_t high = spare->records.count; low < high;) {
        size_t middle = low + (high - low) / 2;
        if (spare->records.items[middle].position < position)
            low = middle + 1;
        else
            high = middle;
    }
    return low < spare->records.count ? &spare->records.items[low] : NULL;
}
