#include <stdio.h>

#include "cli/arguments.h"
#include "cli/log_text.h"
#include "cli/pager.h"
#include "cli/request.h"

#define FOLLOW_CONTEXT 10 /* rows from before, as tail -f shows */

static const struct command_option option_writes = {"writes", 0, NULL,
                                                    "list each change, not each version"};
static const struct command_option option_deleted = {
    "deleted", 0, NULL, "list what is gone, with a moment that still has it"};
static const struct command_option option_commands = {"commands", 0, NULL,
                                                      "list commands, with IDs for 'yore undo'"};
static const struct command_option option_grep = {"grep", 0, "TEXT",
                                                  "only versions that contain TEXT"};
static const struct command_option option_follow = {
    "follow", 'f', NULL, "list oldest first, and go on as versions are made"};
static const struct command_option option_until = {"at", 0, "MOMENT",
                                                   "only what came up to MOMENT"};
static const struct command_option option_limit = {"limit", 'n', "N", "only the newest N lines"};

struct printer {
    bool as_json;
    struct table table;
    struct pager pager;
    struct user_cache users;
    size_t rows;
};

static void printer_end(struct printer *printer)
{
    table_free(&printer->table);
    pager_close(&printer->pager);
}

static int print_row(void *context, json_t *row)
{
    struct printer *printer = context;
    if (json_object_get(row, "reached")) {
        TRY(table_flush(&printer->table));
        return system_result(fflush(stdout));
    }
    printer->rows++;
    if (printer->as_json)
        return output_json(row);
    pager_open(&printer->pager);
    return json_object_get(row, "command") ? log_add_command(&printer->table, row, &printer->users)
                                           : log_add_cells(&printer->table, row, &printer->users);
}

static int check_options(struct invocation *call)
{
    const struct command_option *const clashes[][2] = {
        {&option_commands, &option_writes}, {&option_commands, &option_deleted},
        {&option_commands, &option_grep},   {&option_commands, &option_follow},
        {&option_follow, &option_until},
    };
    for (size_t i = 0; i < COUNT_OF(clashes); i++) {
        if (option_given(call, clashes[i][0]) && option_given(call, clashes[i][1]))
            return usage_error(call, "--%s and --%s do not go together", clashes[i][0]->name,
                               clashes[i][1]->name);
    }
    const char *text = option_value(call, &option_grep);
    return text && !text[0] ? usage_error(call, "--grep needs a text that is not empty") : 0;
}

static int fill_request(struct invocation *call, json_t *request)
{
    TRY(request_add_flag(request, call, &option_writes));
    TRY(request_add_flag(request, call, &option_deleted));
    TRY(request_add_flag(request, call, &option_commands));
    TRY(request_add_flag(request, call, &option_follow));
    TRY(request_add_moment(request, call, &option_since));
    TRY(request_add_moment(request, call, &option_until));
    const char *text = option_value(call, &option_grep);
    TRY(text ? json_set_text(request, "grep", text) : 0);
    bool is_tail = option_given(call, &option_follow) && !option_given(call, &option_since);
    int64_t limit = is_tail ? FOLLOW_CONTEXT : 0;
    TRY(option_count(call, &option_limit, &limit));
    return limit ? json_set_number(request, "limit", limit) : 0;
}

static int run(struct invocation *call)
{
    AUTO_JSON *request = request_new(call);
    TRY(check_options(call));
    TRY(fill_request(call, request));
    CLEANUP(printer_end)
    struct printer printer = {option_given(call, &option_json),
                              .table = table_of(log_columns, LOG_COLUMNS)};
    if (!option_given(call, &option_follow))
        printer.pager = pager_for(call);
    const char *path = path_operand(call, 0);
    /* A path that is yet to be made can be followed. */
    if (option_given(call, &option_follow) && require_known(call, path) == -ENOENT)
        output_notice("'%s' does not exist yet; waiting for it", path);
    call->error.text[0] = 0;
    int result = request_each(call, path, request, print_row, &printer, NULL);
    TRY(table_flush(&printer.table));
    return result == 0 && printer.rows == 0 ? explain_emptiness(call, path) : result;
}

const struct command command_log = {
    .name = "log",
    .usage = "[PATH] [OPTION...]",
    .summary = "list the versions of a file or a tree",
    .details =
        "Lists the versions of PATH, by default this directory, and of all below it, newest\n"
        "first. PATH need not exist any more, and is followed back across renames. Each line\n"
        "starts with a moment that works after @, as in 'cat notes@r1042'.\n",
    .example = "yore log notes --since \"10 minutes ago\"",
    .options =
        OPTIONS(&option_since, &option_until, &option_limit, &option_writes, &option_deleted,
                &option_grep, &option_commands, &option_follow, &option_json, &option_no_pager),
    .max_operands = 1,
    .run = run,
};
