/*
 * The index keeps its rows in LMDB in blocks of about a kilobyte. A block holds every row with a
 * key in (lower, upper], where `upper` is its LMDB key, and has a checksum over all that. So a
 * block proves that a row is absent as well as what a row holds, whatever LMDB's own pages say.
 * Sharing key prefixes also makes the index a few times smaller.
 */
#pragma once

#include "base/bytes.h"

#define KEY_LIMIT 400

struct key {
    size_t size;
    uint8_t bytes[KEY_LIMIT + 1];
};

static inline struct slice key_slice(const struct key *key)
{
    return slice_of(key->bytes, key->size);
}

static inline void key_set(struct key *key, struct slice bytes)
{
    key->size = bytes.size;
    slice_copy(key->bytes, bytes);
}

/* The upper bound of the last block. No row's key starts with this byte. */
#define LAST_UPPER slice_of("\xff", 1)

struct block {
    uint64_t sum;
    struct slice lower;
    struct slice upper;
    struct slice rows;
};

/* Checks an LMDB entry. -EUCLEAN unless it is whole and its bounds take in `key`. */
int block_decode(struct slice upper, struct slice value, uint64_t salt, struct slice key,
                 struct block *block);

/* Steps through the rows of a block. */
struct block_rows {
    struct decoder decoder;
    struct slice value;
    struct key key;
};

void block_rows_start(struct block_rows *rows, const struct block *block);
bool block_rows_next(struct block_rows *rows);

/* Takes rows in order, and hands over blocks of a good size. */
struct block_writer {
    int (*emit)(void *context, struct slice upper, struct slice value);
    void *context;
    uint64_t salt;
    struct key lower;
    struct buffer rows;
    struct key last;
    size_t cut; /* where `rows` will be split if they grow too long; 0 for nowhere yet */
    struct key cut_key;
    struct buffer value;
};

void block_writer_free(struct block_writer *writer);
int block_writer_add(struct block_writer *writer, struct slice key, struct slice value);

/* Hands over the remaining rows, if need be none, as the block that ends at `upper`. */
int block_writer_finish(struct block_writer *writer, struct slice upper);
