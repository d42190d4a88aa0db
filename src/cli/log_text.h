/* The rows of the request "log" as people read them. Nothing here escapes. */
#pragma once

#include "cli/format.h"
#include "cli/table.h"

#define LOG_COLUMNS 7

/* Adds LOG_COLUMNS cells: moment, time, user, program, op, size, and the path with its notes. */
int log_add_cells(struct table *table, const json_t *row, struct user_cache *users);

/* The same for a command: ID, time, user, program, ops, how many files, and where. */
int log_add_command(struct table *table, const json_t *row, struct user_cache *users);

extern const struct column log_columns[LOG_COLUMNS];
