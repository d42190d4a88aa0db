#include "cli/wayback.h"

#include <stdio.h>

#include "base/clock.h"
#include "cli/arguments.h"
#include "cli/format.h"
#include "cli/request.h"

#define DATE_FIELDS 6

const struct command_option option_number = {"number", 'n', "N", "go back N changes"};
const struct command_option option_date = {
    "date", 'd', "DATE", "go back to [[[[[yyyy:]mm:]dd:]hh:]mm:]ss, or to any moment"};

/* How many numbers with colons between them the text is, or 0 if it is anything else. */
static size_t split_date(const char *text, int numbers[DATE_FIELDS])
{
    size_t first_length = strspn(text, "0123456789");
    for (size_t count = 0; count < DATE_FIELDS;) {
        size_t length = strspn(text, "0123456789");
        if (length == 0 || length > (count ? 2 : 4))
            return 0;
        numbers[count++] = (int)strtol(text, NULL, 10);
        if (text[length] != ':')
            return !text[length] && (first_length <= 2 || count == DATE_FIELDS) ? count : 0;
        text += length + 1;
    }
    return 0;
}

static int parse_date(const char *text, int64_t now, struct moment *moment)
{
    int given[DATE_FIELDS];
    size_t count = split_date(text, given);
    if (count == 0)
        return moment_parse_argument(text, now, moment);
    time_t seconds = clock_split(now).tv_sec;
    struct tm local = {0};
    localtime_r(&seconds, &local);
    int fields[DATE_FIELDS] = {local.tm_year + 1900, local.tm_mon + 1, local.tm_mday,
                               local.tm_hour,        local.tm_min,     local.tm_sec};
    memcpy(fields + DATE_FIELDS - count, given, count * sizeof *given);
    char date[RFC3339_SIZE * 2];
    snprintf(date, sizeof date, "%04d-%02d-%02dT%02d:%02d:%02d", fields[0], fields[1], fields[2],
             fields[3], fields[4], fields[5]);
    return moment_parse(slice_text(date), moment);
}

int wayback_date(struct invocation *call, struct moment *moment)
{
    const char *typed = option_value(call, &option_date);
    if (typed && parse_date(typed, clock_wall(), moment) < 0)
        return usage_error(call,
                           "'%s' is not a date; give one like 2026:12:21:14:05:09, with fields "
                           "left out from the front, or a moment like 10min-ago",
                           typed);
    return typed != NULL;
}

struct collection {
    struct change_numbers *numbers;
    size_t wanted;
};

static int collect_change(void *context, json_t *row)
{
    const struct collection *collection = context;
    struct change_numbers *numbers = collection->numbers;
    uint64_t change = row_moment(row);
    if (numbers->count && numbers->items[numbers->count - 1] == change)
        return 0;
    TRY(array_push(numbers, change));
    return numbers->count == collection->wanted ? -ERANGE : 0;
}

int wayback_changes(struct invocation *call, const char *path, int64_t limit,
                    struct change_numbers *numbers)
{
    AUTO_JSON *request = json_pack("{s:s, s:b}", "command", "log", "writes", true);
    struct collection collection = {numbers, numbers->count + (size_t)limit};
    int result = request_each(call, path, request, collect_change, &collection, NULL);
    return numbers->count == collection.wanted ? 0 : result;
}
