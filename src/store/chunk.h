/*
 * The index cuts a file into chunks. A row of a chunk holds either all its pieces, or only those
 * that one change laid over the row before. Before reading a chunk would touch much more than twice
 * the pieces that it shows, the next row is made whole. So a write costs one small row, and the
 * cost of a read does not grow with the file's past.
 */
#pragma once

#include "store/content.h"
#include "store/rows.h"

#define CHUNK_SIZE (64 * KIB)

static inline void key_of_chunk(struct key *key, uint64_t line, uint64_t ino, uint64_t chunk)
{
    key_of_inode(key, ROW_CHUNK, line, ino);
    key_add_number(key, chunk, NARROW);
}

/* Replaces `pieces` with those that `row`, the view's row of the chunk, shows. In order, no holes.
 */
int chunk_resolve(struct view view, uint64_t ino, uint64_t chunk, struct row row,
                  struct pieces *pieces);

/*
 * Appends the row that lays `added`, which are in order, within one chunk and may be holes, over
 * what the view shows. Appends nothing if they are holes over a hole.
 */
int put_chunk_row(struct buffer *value, struct view view, uint64_t ino, const struct pieces *added);
