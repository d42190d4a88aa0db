/*
 * One record of the log: a head (header, body, a checksum for each block of data), then the data.
 * A position counts bytes from the start of the log, across all its files, and never changes.
 */
#pragma once

#include "base/bytes.h"

#define RECORD_HEADER_SIZE 32
#define RECORD_BODY_LIMIT (1024 * MIB)
#define RECORD_DATA_LIMIT (16 * MIB)
#define DATA_BLOCK_SIZE (4 * KIB)
#define BLOCK_SUM_SIZE sizeof(uint64_t)

/* The data of one record, named by the position of its block checksums. 0 is no blob. */
struct blob {
    uint64_t address;
    uint32_t size;
};

/* Addresses from here on name data that is not in this store, but on the volume's remote. */
#define BLOB_ELSEWHERE (UINT64_C(1) << 62)

/* Reads such data, as log_read_data. All zeroes gives -EIO. */
struct elsewhere {
    int (*read)(void *context, struct blob blob, size_t skip, uint8_t *data, size_t size);
    void *context;
};

struct record {
    uint64_t sum;
    uint64_t position;
    uint32_t previous; /* the low half of the sum of the record before */
    uint32_t unsynced; /* how much of the log before it may not have been durable; saturates */
    uint32_t body_size;
    uint32_t data_size;
    struct slice head; /* borrowed; set once the whole head has been checked */

    /*
     * A record from a pack has no checksums, no chain and no `head`. A rewrite may have replaced
     * its body; `body_size` stays what it was in the log, and with it the record's end and blob.
     */
    struct slice packed_body;
};

static inline size_t block_count(size_t data_size)
{
    return (data_size + DATA_BLOCK_SIZE - 1) / DATA_BLOCK_SIZE;
}

static inline size_t record_head_size(const struct record *record)
{
    return RECORD_HEADER_SIZE + (size_t)record->body_size +
           BLOCK_SUM_SIZE * block_count(record->data_size);
}

static inline uint64_t record_end(const struct record *record)
{
    return record->position + record_head_size(record) + record->data_size;
}

static inline struct slice record_body(const struct record *record)
{
    if (record->packed_body.size)
        return record->packed_body;
    return slice_of(record->head.data + RECORD_HEADER_SIZE, record->body_size);
}

static inline struct blob record_blob(const struct record *record)
{
    uint64_t address = record->position + RECORD_HEADER_SIZE + record->body_size;
    return (struct blob){record->data_size ? address : 0, record->data_size};
}

/* The position of a blob's first byte of data. */
static inline uint64_t blob_data_position(struct blob blob)
{
    return blob.address + BLOCK_SUM_SIZE * block_count(blob.size);
}

/* Replaces `head`. The caller sets position, previous and unsynced; this sets the rest. */
int record_encode(struct record *record, uint64_t salt, struct slice body, struct slice data,
                  struct buffer *head);

/* Decodes the header that starts `bytes`. False if it is short or its sizes are past the limits. */
bool record_peek(struct slice bytes, struct record *record);

/* Whether `bytes` start with a whole, undamaged head. */
bool record_decode(struct slice bytes, uint64_t salt, struct record *record);

/* Whether `data`, whole blocks of `blob` from block `first` on, match `sums`. */
bool blocks_match(struct blob blob, size_t first, const uint8_t *sums, struct slice data);
