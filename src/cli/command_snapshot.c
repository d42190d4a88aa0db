#include "cli/arguments.h"
#include "cli/confirm.h"
#include "cli/format.h"
#include "cli/request.h"

static const struct command_option option_at = {"at", 0, "MOMENT",
                                                "take it of this moment, not of the present"};
static const struct command_option option_name = {"name", 0, "NAME",
                                                  "give it a name, which works after @"};
static const struct command_option option_list = {"list", 0, NULL,
                                                  "list the snapshots that concern PATH"};
static const struct command_option option_delete = {
    "delete", 0, "NAME", "delete the snapshot of that name or time, after asking"};

static const struct column columns[] = {
    {.style = STYLE_MOMENT}, /* its time, as it goes after @ */
    {.style = STYLE_PLAIN},  /* name */
    {.style = STYLE_QUIET},  /* date */
    {.style = STYLE_PLAIN},  /* user */
    {.style = STYLE_QUIET},  /* moment */
    {.style = STYLE_PLAIN},  /* path */
};

static int add_row(struct table *table, const json_t *row, void *users)
{
    struct buffer *cell = &table->cell;
    put_field(cell, row, "snapshot");
    TRY(table_end_cell(table));
    put_field(cell, row, "name");
    if (cell->size == 0)
        put_format(cell, "%s", json_get_flag(row, "scheduled") ? "(scheduled)" : "-");
    TRY(table_end_cell(table));
    put_local_time(cell, json_get_number(row, "time_ns"));
    TRY(table_end_cell(table));
    put_user(cell, users, (uid_t)json_get_number(row, "uid"));
    TRY(table_end_cell(table));
    put_field(cell, row, "moment");
    TRY(table_end_cell(table));
    put_field(cell, row, "path");
    if (json_object_get(row, "clone")) {
        put_format(cell, "  in clone ");
        put_field(cell, row, "clone");
    }
    return table_end_cell(table);
}

static int list(struct invocation *call)
{
    AUTO_JSON *request = json_pack("{s:s}", "command", "snapshots");
    struct user_cache users = {0};
    const struct listing listing = {columns, COUNT_OF(columns), add_row, &users};
    return request_list(call, path_operand(call, 0), request, &listing);
}

static int tell(struct invocation *call, json_t *done, const char *what, const char *subject)
{
    if (option_given(call, &option_json))
        return output_json(done);
    AUTO_BUFFER line = {0};
    put_format(&line, "%s %s: ", what, subject);
    put_field(&line, done, json_object_get(done, "snapshot") ? "snapshot" : "moment");
    return output_line(&line);
}

static int delete_snapshot(struct invocation *call, const char *name)
{
    AUTO_JSON *request = json_pack("{s:s, s:b}", "command", "delete-snapshot", "dry-run", true);
    AUTO_JSON *found = NULL;
    TRY(json_set_bytes(request, "name", slice_text(name)));
    TRY(request_call(call, path_operand(call, 0), request, &found));
    if (option_given(call, &option_dry_run))
        return tell(call, found, "Would delete snapshot", name);
    TRY(confirm(call, "Delete the snapshot %s, and leave its moment to the policies?", name));
    /* By its time, since the name may pass to another snapshot while the user thinks. */
    json_object_del(request, "name_base64");
    TRY(json_set_text(request, "name", json_get_text(found, "snapshot") ?: ""));
    TRY(json_set_flag(request, "dry-run", false));
    TRY(request_call(call, path_operand(call, 0), request, NULL));
    return tell(call, found, "Deleted snapshot", name);
}

static int take(struct invocation *call)
{
    const char *name = option_value(call, &option_name);
    AUTO_JSON *request = request_new(call);
    AUTO_JSON *done = NULL;
    TRY(name ? json_set_bytes(request, "name", slice_text(name)) : 0);
    TRY(request_add_moment(request, call, &option_at));
    TRY(request_add_flag(request, call, &option_dry_run));
    TRY(request_call(call, path_operand(call, 0), request, &done));
    bool dry_run = option_given(call, &option_dry_run);
    return tell(call, done, dry_run ? "Would take a snapshot on" : "Snapshot on",
                path_operand(call, 0));
}

static int run(struct invocation *call)
{
    const char *deleted = option_value(call, &option_delete);
    bool lists = option_given(call, &option_list);
    bool takes = option_given(call, &option_name) || option_given(call, &option_at);
    if (lists + takes + (deleted != NULL) > 1)
        return usage_error(call, "--list and --delete go neither together nor with --name or --at");
    TRY(lists || deleted ? require_known(call, path_operand(call, 0)) : 0);
    return deleted ? delete_snapshot(call, deleted) : lists ? list(call) : take(call);
}

const struct command command_snapshot = {
    .name = "snapshot",
    .usage = "[PATH] [--name NAME] [--at MOMENT] | --list [PATH] | --delete NAME [PATH]",
    .summary = "name a moment, and keep it from pruning",
    .details = "Takes a snapshot of PATH, by default this directory. It copies nothing. The time\n"
               "that it prints works after @, as does its name. Deleting a snapshot drops no\n"
               "history by itself, but leaves its moment to the retention policy.\n",
    .example = "yore snapshot --name before-upgrade",
    .options = OPTIONS(&option_name, &option_at, &option_list, &option_delete, &option_dry_run,
                       &option_yes, &option_json),
    .max_operands = 1,
    .run = run,
};
