#include "base/error.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

void error_format(struct error *error, int code, const char *format, ...)
{
    if (!error)
        return;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(error->text, sizeof error->text, format, arguments);
    va_end(arguments);
    size_t used = strlen(error->text);
    if (code)
        snprintf(error->text + used, sizeof error->text - used, ": %s", strerror(-code));
}

const char *error_text(const struct error *error, int code)
{
    return error->text[0] ? error->text : strerror(-code);
}

void report(const struct reporter *reporter, const char *format, ...)
{
    if (!reporter->report)
        return;
    struct error message;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message.text, sizeof message.text, format, arguments);
    va_end(arguments);
    reporter->report(reporter->context, message.text);
}
