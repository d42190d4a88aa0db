/* Listing the lines of a store. */
#pragma once

#include "store/view.h"

/* Each but the main line, oldest first. */
typedef int (*line_id_fn)(void *context, uint64_t line);
int reader_lines(struct reader *reader, line_id_fn each, void *context);
