#include "base/clock.h"
#include "cli/command.h"
#include "cli/format.h"
#include "cli/output.h"

#define DIGITS "0123456789"
#define SECONDS_LIMIT (INT64_MAX / SECOND - 1)

static int run(struct invocation *call)
{
    const char *typed = call->operands.items[0];
    const char *end = typed + strspn(typed, DIGITS);
    bool has_digits = end > typed;
    if (end[0] == '.' && strspn(end + 1, DIGITS))
        end += 1 + strspn(end + 1, DIGITS);
    int64_t seconds = strtoll(typed, NULL, 10);
    if (!has_digits || *end || seconds > SECONDS_LIMIT)
        return usage_error(call, "'%s' is not a Unix time; give one like 1797824484", typed);
    AUTO_BUFFER line = {0};
    put_local_time(&line, seconds * SECOND);
    put_u8(&line, '\n');
    return output_buffer(&line);
}

const struct command command_e2d = {
    .name = "e2d",
    .usage = "SECONDS",
    .summary = "print the date of a Unix time",
    .details = "Prints the local date and time, in a form that works as a moment.\n",
    .example = "yore e2d 1797824484",
    .min_operands = 1,
    .max_operands = 1,
    .run = run,
};
