/* Searching the content of one state of a file. */
#pragma once

#include "store/view.h"

/*
 * Whether the file holds `text`, which has no zero byte: 1 or 0. Holes are not read. `tick` is
 * called between reads, may end the reader and begin it again, and ends the search if it fails.
 */
int grep_file(struct view view, const struct inode *inode, struct slice text,
              int (*tick)(const void *context), const void *context);
