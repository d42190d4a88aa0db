#include "cli/progress.h"

#include <stdio.h>

#include "base/clock.h"
#include "base/text.h"
#include "cli/format.h"
#include "cli/output.h"

#define REDRAW_DELAY (100 * MILLISECOND)
#define ERASE_LINE "\r\033[K"

void progress_draw(struct progress_line *line, const char *stage, uint64_t done, uint64_t total)
{
    int64_t now = clock_steady();
    if (now - line->drawn < REDRAW_DELAY)
        return;
    bool first = line->drawn == 0; /* quick work shows nothing */
    line->drawn = now;
    if (first || !isatty(STDERR_FILENO))
        return;
    AUTO_BUFFER text = {0};
    put_escaped(&text, slice_text(stage));
    if (done || total) {
        put_format(&text, ": ");
        put_size(&text, (int64_t)done);
    }
    if (total) {
        put_format(&text, " of ");
        put_size(&text, (int64_t)total);
        put_format(&text, " (%.0f%%)", 100 * (double)min_u64(done, total) / (double)total);
    }
    fflush(stdout);
    fprintf(stderr, ERASE_LINE "%s", buffer_text(&text));
    line->shown = true;
}

void progress_clear(struct progress_line *line)
{
    if (line->shown)
        fputs(ERASE_LINE, stderr);
    line->shown = false;
}

int progress_show(void *line, const char *stage, uint64_t done, uint64_t total)
{
    if (stage)
        progress_draw(line, stage, done, total);
    else
        progress_clear(line);
    return 0;
}

void progress_warn(void *line, const char *text)
{
    progress_clear(line);
    output_notice("%s", text);
}

bool progress_take_row(struct progress_line *line, const json_t *row)
{
    const json_t *progress = json_object_get(row, "progress");
    progress_show(line, json_get_text(progress, "stage"),
                  (uint64_t)json_get_number(progress, "done"),
                  (uint64_t)json_get_number(progress, "total"));
    return progress != NULL;
}
