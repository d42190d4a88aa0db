/* The rows of the request "log" as people read them. Nothing here escapes. */
#pragma once

#include "cli/command.h"
#include "cli/format.h"
#include "cli/table.h"

/* The path under `key`, with a slash after a directory. It serves the rows of "diff" too. */
void put_row_path(struct buffer *buffer, const json_t *row, const char *key);

#define LOG_COLUMNS 7

/* Adds LOG_COLUMNS cells: moment, time, user, program, op, size, and the path with its notes. */
int log_add_cells(struct table *table, const json_t *row, struct user_cache *users);

/* The same for a command: ID, time, user, program, ops, how many files, and where. */
int log_add_command(struct table *table, const json_t *row, struct user_cache *users);

extern const struct column log_columns[LOG_COLUMNS];

/* After an empty answer, says so if `path` has no history at all: it is likely misspelt. */
void log_notice_unknown(struct invocation *call, const char *path);
