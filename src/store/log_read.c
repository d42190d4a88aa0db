/* Checked reads from the log. */
#include "store/log.h"

#include <assert.h>

#include "store/pack/read.h"

#define SUMS_AT_ONCE 256

/* Bytes that are missing and bytes that are wrong are the same thing to a reader. */
static int read_bytes(struct log *log, uint64_t position, void *data, size_t size)
{
    int result = segments_read(&log->segments, position, data, size);
    return result == -ENODATA ? -EIO : result;
}

static int read_first_head(struct log *log, uint64_t position, struct buffer *head,
                           struct record *record)
{
    uint8_t header[RECORD_HEADER_SIZE];
    TRY(read_bytes(log, position, header, sizeof header));
    if (!record_peek(slice_of(header, sizeof header), record) || record->position != position)
        return -EIO;
    size_t size = record_head_size(record);
    if (size > MIB) {
        uint8_t last = 0;
        TRY(read_bytes(log, position + size - 1, &last, 1));
    }
    buffer_clear(head);
    if (!buffer_extend(head, size))
        return -ENOMEM;
    TRY(read_bytes(log, position, head->data, size));
    return record_decode(buffer_slice(head), log->salt, record) ? 0 : -EIO;
}

static int read_spare_head(struct log *log, uint64_t position, struct buffer *head,
                           struct record *record)
{
    LOCKED(&log->spare_lock);
    const struct record *found = log->spare.loaded ? spare_from(&log->spare, position) : NULL;
    if (!found || found->position != position) {
        spare_free(&log->spare); /* it may have grown */
        uint64_t start = segments_start_of(&log->segments, position);
        TRY(spare_load(&log->spare, &log->segments, log->salt, start));
        found = spare_from(&log->spare, position);
    }
    if (!found || found->position != position)
        return -EIO;
    TRY(buffer_set(head, found->head));
    *record = *found;
    record->head = buffer_slice(head);
    return 0;
}

int log_read_head_in(struct log *log, const struct shelf *shelf, uint64_t position,
                     struct buffer *head, struct record *record)
{
    struct pack *pack = shelf_find(shelf, PACK_HEADS, position);
    if (pack)
        return shelf_read_head(shelf, pack, position, head, record);
    int result = read_first_head(log, position, head, record);
    return result == -EIO ? read_spare_head(log, position, head, record) : result;
}

int log_read_head(struct log *log, uint64_t position, struct buffer *head, struct record *record)
{
    AUTO_SHELF *shelf = log_shelf(log);
    return log_read_head_in(log, shelf, position, head, record);
}

bool log_has_point(struct log *log, struct log_point point)
{
    AUTO_BUFFER head = {0};
    struct record record;
    if (point.position == 0)
        return true;
    if (log_read_head(log, point.last, &head, &record) < 0)
        return false;
    return record.packed_body.size ? record_end(&record) == point.position
                                   : record.sum == point.last_sum;
}

/* Reads whole blocks, the last of which may be the blob's short one, straight into `data`. */
static int read_blocks(struct log *log, struct blob blob, size_t first, uint8_t *data, size_t size)
{
    uint8_t sums[SUMS_AT_ONCE * BLOCK_SUM_SIZE];
    TRY(read_bytes(log, blob.address + first * BLOCK_SUM_SIZE, sums,
                   block_count(size) * BLOCK_SUM_SIZE));
    TRY(read_bytes(log, blob_data_position(blob) + first * DATA_BLOCK_SIZE, data, size));
    return blocks_match(blob, first, sums, slice_of(data, size)) ? 0 : -EIO;
}

/* A small blob is cheaper to read whole, with its checksums, in one call. */
#define SMALL_BLOCKS 4

static int read_small(struct log *log, struct blob blob, size_t skip, uint8_t *data, size_t size)
{
    uint8_t bytes[SMALL_BLOCKS * (BLOCK_SUM_SIZE + DATA_BLOCK_SIZE)];
    size_t sums_size = block_count(blob.size) * BLOCK_SUM_SIZE;
    size_t first = skip / DATA_BLOCK_SIZE;
    size_t end = min_u64(block_count(skip + size) * DATA_BLOCK_SIZE, blob.size);
    TRY(read_bytes(log, blob.address, bytes, sums_size + end));
    struct slice blocks = slice_after(slice_of(bytes + sums_size, end), first * DATA_BLOCK_SIZE);
    if (!blocks_match(blob, first, bytes + first * BLOCK_SUM_SIZE, blocks))
        return -EIO;
    memcpy(data, bytes + sums_size + skip, size);
    return 0;
}

int log_read_data_in(struct log *log, const struct shelf *shelf, struct blob blob, size_t skip,
                     uint8_t *data, size_t size)
{
    assert(skip + size <= blob.size);
    const struct elsewhere *elsewhere = &log->elsewhere;
    if (blob.address >= BLOB_ELSEWHERE)
        return elsewhere->read ? elsewhere->read(elsewhere->context, blob, skip, data, size) : -EIO;
    if (shelf_find(shelf, PACK_DATA, blob.address))
        return shelf_read_data(shelf, blob.address + skip, data, size);
    if (block_count(blob.size) <= SMALL_BLOCKS)
        return read_small(log, blob, skip, data, size);

    while (size) {
        size_t first = skip / DATA_BLOCK_SIZE;
        size_t within = skip % DATA_BLOCK_SIZE;
        size_t step = skip + size == blob.size ? size : size - size % DATA_BLOCK_SIZE;
        if (within == 0 && step) {
            step = min_u64(step, SUMS_AT_ONCE * DATA_BLOCK_SIZE);
            TRY(read_blocks(log, blob, first, data, step));
        } else {
            uint8_t block[DATA_BLOCK_SIZE];
            size_t block_size = min_u64(DATA_BLOCK_SIZE, blob.size - (skip - within));
            TRY(read_blocks(log, blob, first, block, block_size));
            step = min_u64(size, block_size - within);
            memcpy(data, block + within, step);
        }
        skip += step;
        data += step;
        size -= step;
    }
    return 0;
}

int log_read_data(struct log *log, struct blob blob, size_t skip, uint8_t *data, size_t size)
{
    AUTO_SHELF *shelf = log_shelf(log);
    return log_read_data_in(log, shelf, blob, skip, data, size);
}
