#include "base/text.h"
#include "cli/arguments.h"
#include "cli/confirm.h"
#include "cli/format.h"
#include "cli/request.h"

static const struct command_option option_at = {"at", 0, "MOMENT",
                                                "start from this moment, not from the present"};
static const struct command_option option_list = {"list", 0, NULL, "list your clones"};
static const struct command_option option_delete = {"delete", 0, NULL,
                                                    "delete the clone NAME, after asking"};

static const struct column columns[] = {
    {.style = STYLE_PLAIN},  /* name */
    {.style = STYLE_QUIET},  /* date */
    {.style = STYLE_PLAIN},  /* user */
    {.style = STYLE_MOMENT}, /* where it starts */
    {.style = STYLE_PLAIN},  /* path */
};

static int add_row(struct table *table, const json_t *row, void *users)
{
    struct buffer *cell = &table->cell;
    put_field(cell, row, "name");
    TRY(table_end_cell(table));
    put_local_time(cell, json_get_number(row, "time_ns"));
    TRY(table_end_cell(table));
    put_user(cell, users, (uid_t)json_get_number(row, "uid"));
    TRY(table_end_cell(table));
    put_field(cell, row, "parent");
    put_format(cell, " at ");
    put_field(cell, row, "moment");
    TRY(table_end_cell(table));
    put_field(cell, row, "path");
    return table_end_cell(table);
}

static int list(struct invocation *call)
{
    if (call->operands.count > 1)
        return usage_error(call, "--list takes only a PATH");
    AUTO_JSON *request = json_pack("{s:s}", "command", "clones");
    struct user_cache users = {0};
    const struct listing listing = {columns, COUNT_OF(columns), add_row, &users};
    return request_list(call, path_operand(call, 0), request, &listing);
}

static int tell(struct invocation *call, json_t *done, const char *prefix, const char *key)
{
    if (option_given(call, &option_json))
        return output_json(done);
    AUTO_BUFFER value = {0};
    AUTO_BUFFER line = {0};
    put_field(&value, done, key);
    put_format(&line, "%s", prefix);
    if (prefix[0] || isatty(STDOUT_FILENO))
        put_escaped(&line, buffer_slice(&value));
    else /* for cd "$(yore clone NAME)" */
        put_bytes(&line, buffer_slice(&value));
    put_u8(&line, '\n');
    return output_buffer(&line);
}

static int send_deletion(struct invocation *call, bool dry_run, json_t **done)
{
    AUTO_JSON *request = json_pack("{s:s, s:b}", "command", "delete-clone", "dry-run", dry_run);
    TRY(json_set_bytes(request, "name", slice_text(call->operands.items[0])));
    return request_call(call, path_operand(call, 1), request, done);
}

static int delete_clone(struct invocation *call)
{
    AUTO_JSON *found = NULL;
    TRY(send_deletion(call, true, &found));
    bool unmerged = json_get_flag(found, "unmerged");
    if (option_given(call, &option_dry_run))
        return tell(call, found,
                    unmerged ? "Would delete, with changes that were not merged, clone "
                             : "Would delete clone ",
                    "name");
    TRY(confirm(call, "Delete the clone %s, with its history%s?", call->operands.items[0],
                unmerged ? " and with changes that were NOT merged" : ""));
    AUTO_JSON *done = NULL;
    TRY(send_deletion(call, false, &done));
    return tell(call, done, "Deleted clone ", "name");
}

static int make(struct invocation *call)
{
    AUTO_JSON *request = request_new(call);
    AUTO_JSON *done = NULL;
    TRY(json_set_bytes(request, "name", slice_text(call->operands.items[0])));
    TRY(request_add_moment(request, call, &option_at));
    TRY(request_add_flag(request, call, &option_dry_run));
    TRY(request_call(call, path_operand(call, 1), request, &done));
    return tell(call, done, option_given(call, &option_dry_run) ? "Would make " : "", "path");
}

static int run(struct invocation *call)
{
    bool lists = option_given(call, &option_list);
    bool deletes = option_given(call, &option_delete);
    if (lists + deletes + option_given(call, &option_at) > 1)
        return usage_error(call, "--at, --list and --delete do not go together");
    if (!lists && call->operands.count == 0)
        return usage_error(call, "give the clone's NAME");
    return lists ? list(call) : deletes ? delete_clone(call) : make(call);
}

const struct command command_clone = {
    .name = "clone",
    .usage = "NAME [PATH] [--at MOMENT] | --list [PATH] | --delete NAME [PATH]",
    .summary = "make a writable copy of the volume, at no cost",
    .details =
        "Makes a clone of the volume, or of the clone, that holds PATH, and prints where it\n"
        "is. It copies nothing, and has a history of its own. Only you and the volume's\n"
        "owner can enter it. 'yore merge' brings its changes back.\n",
    .example = "cd \"$(yore clone experiment)\"",
    .options = OPTIONS(&option_at, &option_list, &option_delete, &option_dry_run, &option_yes,
                       &option_json),
    .max_operands = 2,
    .names_volume = true,
    .run = run,
};
