/*
 * Aligned columns on standard output, for listings of any length. The first rows are held back to
 * measure them; after that rows go out at once, and a column only ever widens. Cells are raw bytes,
 * and are escaped here.
 */
#pragma once

#include "cli/output.h"

#define TABLE_COLUMN_LIMIT 12

struct column {
    enum style style;
    bool align_right;
};

struct table {
    const struct column *columns;
    size_t column_count;
    size_t widths[TABLE_COLUMN_LIMIT];
    bool coloured;
    size_t cell_count;
    struct buffer cell; /* being written */
    struct buffer held; /* finished cells: each a width and a string */
};

#define AUTO_TABLE CLEANUP(table_free) struct table

struct table table_of(const struct column *columns, size_t count);
void table_free(struct table *table);

/* Ends the cell that was put into `table->cell`. The last column's also ends the row. */
int table_end_cell(struct table *table);

/* Prints the rows that are held back. Call it after the last row. */
int table_flush(struct table *table);
