#include <inttypes.h>

#include "cli/arguments.h"
#include "cli/format.h"
#include "cli/request.h"

static const struct command_option option_writes = {"writes", 0, NULL,
                                                    "list each change, not each version"};

static const struct column columns[] = {
    {.style = STYLE_MOMENT}, /* moment */
    {.style = STYLE_QUIET},  /* time */
    {.style = STYLE_PLAIN},  /* user */
    {.style = STYLE_PLAIN},  /* program */
    {.style = STYLE_PLAIN},  /* operation */
    {.align_right = true},   /* size */
    {.style = STYLE_PLAIN},  /* path */
};

static bool has_type(const json_t *row, const char *type)
{
    const char *actual = json_get_text(row, "type");
    return actual && strcmp(actual, type) == 0;
}

static void put_path(struct buffer *buffer, const json_t *row, const char *key)
{
    size_t start = buffer->size;
    put_field(buffer, row, key);
    if (buffer->size == start)
        put_u8(buffer, '.');
    if (has_type(row, "directory"))
        put_u8(buffer, '/');
}

static void put_subject(struct buffer *buffer, const json_t *row)
{
    if (json_object_get(row, "from")) {
        put_path(buffer, row, "from");
        put_format(buffer, " -> ");
    }
    put_path(buffer, row, "path");
    if (json_object_get(row, "length")) {
        int64_t length = json_get_number(row, "length");
        put_format(buffer, "  (%" PRId64 " byte%s at %" PRId64 ")", length, length == 1 ? "" : "s",
                   json_get_number(row, "offset"));
    }
}

static int add_field(struct table *table, const json_t *row, const char *key)
{
    put_field(&table->cell, row, key);
    return table_end_cell(table);
}

static int add_row(struct table *table, const json_t *row, void *users)
{
    TRY(add_field(table, row, "moment"));
    put_local_time(&table->cell, json_get_number(row, "time_ns"));
    TRY(table_end_cell(table));
    put_user(&table->cell, users, (uid_t)json_get_number(row, "uid"));
    TRY(table_end_cell(table));
    TRY(add_field(table, row, "program"));
    TRY(add_field(table, row, "op"));
    if (has_type(row, "file"))
        put_size(&table->cell, json_get_number(row, "size"));
    TRY(table_end_cell(table));
    put_subject(&table->cell, row);
    return table_end_cell(table);
}

static int run(struct invocation *call)
{
    AUTO_JSON *request = request_new(call);
    TRY(request_add_flag(request, call, &option_writes));
    TRY(request_add_moment(request, call, &option_since));
    struct user_cache users = {0};
    const struct listing listing = {columns, COUNT_OF(columns), add_row, &users};
    return request_list(call, path_operand(call, 0), request, &listing);
}

const struct command command_log = {
    .name = "log",
    .usage = "[PATH] [--writes] [--since MOMENT] [--json]",
    .summary = "list the versions of a file or a tree",
    .details =
        "Lists the versions of PATH, by default this directory, and of all below it, newest\n"
        "first. PATH need not exist any more. Each line starts with a moment that works\n"
        "after @, as in 'cat notes@r1042'.\n",
    .example = "yore log notes --since \"10 minutes ago\"",
    .options = OPTIONS(&option_writes, &option_since, &option_json),
    .max_operands = 1,
    .run = run,
};
