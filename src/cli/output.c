#include "cli/output.h"

#include <stdarg.h>
#include <stdio.h>

#include "base/clock.h"
#include "base/text.h"

bool output_has_colour(void)
{
    const char *declined = getenv("NO_COLOR");
    const char *terminal = getenv("TERM");
    return isatty(STDOUT_FILENO) && !(declined && declined[0]) &&
           !(terminal && strcmp(terminal, "dumb") == 0);
}

void put_styled(struct buffer *buffer, enum style style, struct slice text)
{
    static const char *const codes[] = {
        [STYLE_MOMENT] = "\033[33m", [STYLE_QUIET] = "\033[2m",  [STYLE_HEADING] = "\033[1m",
        [STYLE_PLACE] = "\033[36m",  [STYLE_ADDED] = "\033[32m", [STYLE_REMOVED] = "\033[31m",
    };
    if (style != STYLE_PLAIN)
        put_bytes(buffer, slice_text(codes[style]));
    put_bytes(buffer, text);
    if (style != STYLE_PLAIN)
        put_bytes(buffer, slice_text("\033[m"));
}

void put_content_line(struct buffer *shown, struct slice line, size_t tab_width)
{
    for (size_t start = 0, at = 0; at <= line.size; at++) {
        if (at < line.size && line.data[at] != '\t' && line.data[at] != '\\')
            continue;
        put_escaped(shown, slice_after(slice_of(line.data, at), start));
        if (at < line.size && line.data[at] == '\t' && tab_width)
            put_format(shown, "%*s", (int)(tab_width - shown->size % tab_width), "");
        else if (at < line.size)
            put_u8(shown, line.data[at]);
        start = at + 1;
    }
}

int output_buffer(const struct buffer *buffer)
{
    TRY(buffer_status(buffer));
    if (buffer->size && fwrite(buffer->data, buffer->size, 1, stdout) != 1)
        return last_error();
    return 0;
}

int output_line(const struct buffer *raw)
{
    AUTO_BUFFER line = {0};
    TRY(buffer_status(raw));
    put_escaped(&line, buffer_slice(raw));
    put_u8(&line, '\n');
    return output_buffer(&line);
}

int output_json(json_t *object)
{
    if (json_object_get(object, "time_ns")) {
        char time[RFC3339_SIZE];
        clock_rfc3339(json_get_number(object, "time_ns"), time);
        TRY(json_set_text(object, "time", time));
        json_object_del(object, "time_ns");
    }
    AUTO_BUFFER line = {0};
    TRY(put_json_line(&line, object));
    return output_buffer(&line);
}

int output_finish(int result, struct error *error)
{
    int flushed = fflush(stdout) == 0 ? 0 : last_error();
    if (!ferror(stdout))
        return result;
    int cause = flushed < 0 ? flushed : result < 0 ? result : -EIO;
    /* SIGPIPE has ended us quietly by now, unless our parent left it ignored. */
    if (cause == -EPIPE)
        return result == -EPIPE ? 0 : result;
    return error_system(error, cause, "cannot write the output");
}

void output_notice(const char *format, ...)
{
    fflush(stdout); /* so that the two keep their order in one pipe */
    struct error message;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message.text, sizeof message.text, format, arguments);
    va_end(arguments);
    AUTO_BUFFER escaped = {0};
    put_escaped(&escaped, slice_text(message.text));
    fprintf(stderr, "yore: %s\n", buffer_text(&escaped));
}
