/* The bytes of a file. Beyond its size a file is always a hole. */
#pragma once

#include "store/view.h"

struct pieces ARRAY(struct piece);

/* The part of `piece` from file offset `from` to `to`, both within it. */
struct piece piece_cut(struct piece piece, uint64_t from, uint64_t to);

/* Whether `next` goes on where `piece` ends, in the file and in the same blob or as a hole. */
bool piece_continues(const struct piece *piece, const struct piece *next);

/*
 * The pieces of the range that are not holes, in order, with neighbours joined. The cost follows
 * the data in the range, not its length.
 */
typedef int (*piece_fn)(void *context, const struct piece *piece);
int view_pieces(struct view view, uint64_t ino, uint64_t offset, uint64_t length, piece_fn each,
                void *context);

/* How many bytes of the range are not holes. */
int view_stored(struct view view, uint64_t ino, uint64_t offset, uint64_t length, uint64_t *stored);

/* 0 if the content of this state can be known; -ENODATA if it was dropped; -EIO if it was lost. */
int inode_check_content(const struct inode *inode);

/* Reads a range that lies within the file. Fails as inode_check_content, and -EIO for damage. */
int view_read(struct view view, const struct inode *inode, uint64_t offset, uint8_t *data,
              size_t size);
