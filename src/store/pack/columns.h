/*
 * The compact coding of heads. Each field of a change or fact is compared with a few guesses made
 * from what came before. One byte in the column of shapes says which guess was right, and only a
 * value that none predicted goes to the column of its field. Equal operations leave equal runs of
 * shapes, which compress to almost nothing.
 */
#pragma once

#include "store/change.h"
#include "store/pack/cache.h"

#define COLUMN_COUNT 15

/* A row of a table of heads: a record, or with no body a stretch of the log that was lost. */
struct head {
    uint64_t position;
    uint64_t end;
    uint32_t logged_size; /* of the body that it had in the log, which fixes its blob's address */
    uint32_t data_size;
    uint32_t body_offset; /* in the decoded frame */
    uint32_t body_size;
};

/* Encodes the heads of one frame. */
struct columns;

struct columns *columns_new(uint64_t first_position);
void columns_free(struct columns *columns);

/* In order of position. */
int columns_add(struct columns *columns, struct head head, struct slice body);

/* The content of the frame, valid until the columns change. */
int columns_parts(struct columns *columns, struct slice parts[COLUMN_COUNT + 1]);

/* Fills in the bodies and an array of `count` heads, all within the range. -EIO if malformed. */
int columns_decode(struct slice content, uint64_t from, uint64_t to, size_t count,
                   struct decoded *decoded);
