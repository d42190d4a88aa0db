#include <inttypes.h>

#include "base/text.h"
#include "cli/arguments.h"
#include "cli/log_text.h"
#include "cli/request.h"
#include "cli/wayback.h"

static const struct command_option option_first = {"number", 'n', "N", "start at change #N"};
static const struct command_option option_how_many = {"count", 'c', "COUNT",
                                                      "list at most COUNT changes"};
static const struct command_option option_list = {"list", 'l', NULL, "list only their times"};

#define ENOUGH (-ERANGE)

struct printer {
    struct table table;
    struct user_cache users;
    bool as_json;
    bool times_only;
    int64_t first;  /* the number of the first change to list */
    int64_t count;  /* how many are still to come */
    uint64_t until; /* the newest change to list */
    int64_t number; /* of the last row */
    uint64_t change;
};

static int print_row(void *context, json_t *row)
{
    struct printer *printer = context;
    struct table *table = &printer->table;
    bool is_next = row_moment(row) != printer->change;
    printer->change = row_moment(row);
    printer->number += is_next;
    if (printer->number < printer->first || printer->change > printer->until)
        return 0;
    if (is_next && printer->count-- == 0)
        return ENOUGH;
    if (printer->as_json) {
        TRY(json_set_number(row, "number", printer->number));
        return output_json(row);
    }
    if (printer->times_only && !is_next)
        return 0;
    put_format(&table->cell, "#%" PRId64, printer->number);
    TRY(table_end_cell(table));
    if (!printer->times_only)
        return log_add_cells(table, row, &printer->users);
    put_local_time(&table->cell, json_get_number(row, "time_ns"));
    return table_end_cell(table);
}

static int take_change(void *change, json_t *row)
{
    *(uint64_t *)change = row_moment(row);
    return 0;
}

static json_t *request_for_changes(void)
{
    return json_pack("{s:s, s:b}", "command", "log", "writes", true);
}

/* The path's last change by a moment, or 0. */
static int find_change(struct invocation *call, const char *path, const struct moment *moment,
                       uint64_t *change)
{
    AUTO_JSON *request = request_for_changes();
    TRY(request_set_moment(request, "at", moment));
    TRY(json_set_number(request, "limit", 1));
    *change = 0;
    return request_each(call, path, request, take_change, change, NULL);
}

static int list(struct invocation *call, const char *path, struct printer printer)
{
    struct column columns[1 + LOG_COLUMNS] = {{.style = STYLE_PLAIN}};
    if (!printer.times_only)
        memcpy(columns + 1, log_columns, sizeof log_columns);
    printer.table = table_of(columns, printer.times_only ? 2 : COUNT_OF(columns));
    AUTO_JSON *request = request_for_changes();
    int result = request_each(call, path, request, print_row, &printer, NULL);
    int flushed = table_flush(&printer.table);
    table_free(&printer.table);
    TRY(printer.count < 0 ? 0 : result);
    if (printer.number < printer.first)
        return error_set(&call->error, -ENOENT, "'%s' has had %" PRId64 " change%s", path,
                         printer.number, plural(printer.number));
    return flushed;
}

static int print_heading(const char *path, bool is_first)
{
    AUTO_BUFFER heading = {0};
    put_format(&heading, "%s", is_first ? "" : "\n");
    put_escaped(&heading, slice_text(path));
    put_format(&heading, ":\n");
    return output_buffer(&heading);
}

static int show(struct invocation *call, size_t index)
{
    const char *path = call->operands.items[index];
    struct printer printer = {.as_json = option_given(call, &option_json),
                              .times_only = option_given(call, &option_list),
                              .first = 1,
                              .count = INT64_MAX,
                              .until = UINT64_MAX};
    struct moment date;
    TRY(option_count(call, &option_first, &printer.first));
    TRY(option_count(call, &option_how_many, &printer.count));
    int dated = wayback_date(call, &date);
    TRY(dated);
    printer.first = dated ? 1 : printer.first;
    TRY(require_known(call, path));
    TRY(dated ? find_change(call, path, &date, &printer.until) : 0);
    TRY(call->operands.count > 1 && !printer.as_json ? print_heading(path, index == 0) : 0);
    return list(call, path, printer);
}

static int run(struct invocation *call)
{
    return operands_each(call, show);
}

const struct command command_vstat = {
    .name = "vstat",
    .usage = "[-n N] [-d DATE] [-c COUNT] [-l] FILE...",
    .summary = "list the changes of a file or a directory, numbered",
    .details =
        "Lists each change, one per write, with #1 the newest. -n starts the list at #N, and\n"
        "-d at the last change by DATE. 'vrevert -n N' takes back #1 to #N.\n",
    .example = "vstat -c 5 notes",
    .options = OPTIONS(&option_first, &option_date, &option_how_many, &option_list, &option_json),
    .min_operands = 1,
    .max_operands = SIZE_MAX,
    .run = run,
};
