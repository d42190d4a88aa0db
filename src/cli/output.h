/* Standard output and standard error. */
#pragma once

#include "base/error.h"
#include "base/json.h"

enum style {
    STYLE_PLAIN,
    STYLE_MOMENT,
    STYLE_QUIET,
    STYLE_HEADING,
    STYLE_PLACE,
    STYLE_ADDED,
    STYLE_REMOVED,
};

/* Whether standard output is a terminal whose user has not declined colour. */
bool output_has_colour(void);

/* Appends `text`, which is already escaped, in the style's colour. */
void put_styled(struct buffer *buffer, enum style style, struct slice text);

/*
 * Appends a line of a file, escaped. Unlike in a name, a backslash stays single, since source code
 * is full of them. Tabs become spaces, or for a `tab_width` of 0 stay.
 */
void put_content_line(struct buffer *shown, struct slice line, size_t tab_width);

/* Prints the buffer as it is. Fails if the buffer or standard output has, so that listings stop. */
int output_buffer(const struct buffer *buffer);

/* Prints the bytes escaped, and a newline. */
int output_line(const struct buffer *raw);

/* Prints one line of JSON, after turning its "time_ns" into "time", in RFC 3339. */
int output_json(json_t *object);

/* Flushes. Returns the command's `result`, or a failure to write unless the reader just left. */
int output_finish(int result, struct error *error);

/* Prints "yore: " and the escaped text as a line on standard error. */
void output_notice(const char *format, ...) __attribute__((format(printf, 1, 2)));
