/* One line on standard error that shows how long work is going, if that is a terminal. */
#pragma once

#include "base/json.h"

/* All zeroes is a line that is not shown. */
struct progress_line {
    bool shown;
    int64_t drawn;
};

#define AUTO_PROGRESS CLEANUP(progress_clear) struct progress_line

/* `done` and `total` are bytes; a total of 0 is unknown. It may be called as often as you like. */
void progress_draw(struct progress_line *line, const char *stage, uint64_t done, uint64_t total);

/* Takes the line away. Call it before printing anything else. */
void progress_clear(struct progress_line *line);

/* For a `struct progress` whose context is a line. No stage takes the line away. */
int progress_show(void *line, const char *stage, uint64_t done, uint64_t total);

/* For a `struct reporter` whose context is a line: prints a notice in its place. */
void progress_warn(void *line, const char *text);

/* Whether a daemon's row is progress, which is then drawn. For any other the line is cleared. */
bool progress_take_row(struct progress_line *line, const json_t *row);
