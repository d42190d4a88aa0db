#include "base/text.h"
#include "cli/arguments.h"
#include "cli/confirm.h"
#include "cli/dropping.h"
#include "cli/format.h"
#include "upkeep/policy.h"
#include "volume/scope.h"

static const struct command_option option_match = {"match", 0, "GLOB",
                                                   "only the paths below PATH that match"};

static const struct column columns[] = {
    {.style = STYLE_PLAIN}, /* path */
    {.style = STYLE_PLAIN}, /* glob */
    {.style = STYLE_PLAIN}, /* policy */
};

static void put_values(struct buffer *buffer, const json_t *row)
{
    const json_t *values = json_object_get(row, "policy");
    const char *space = "";
    for (enum policy_key key = 0; key < POLICY_KEYS; key++) {
        const char *value = json_get_text(values, policy_key_name(key));
        if (value) {
            put_format(buffer, "%s%s=%s", space, policy_key_name(key), value);
            space = " ";
        }
    }
}

static int add_row(void *table_pointer, json_t *row)
{
    struct table *table = table_pointer;
    put_path_or_dot(&table->cell, row);
    TRY(table_end_cell(table));
    put_field(&table->cell, row, "match");
    TRY(table_end_cell(table));
    put_values(&table->cell, row);
    return table_end_cell(table);
}

static int print_json(void *context, json_t *row)
{
    return output_json(row);
}

static int show(struct invocation *call, const char *path, json_t *request)
{
    if (option_given(call, &option_json))
        return request_each(call, path, request, print_json, NULL, NULL);
    AUTO_TABLE table = table_of(columns, COUNT_OF(columns));
    AUTO_JSON *done = NULL;
    AUTO_BUFFER values = {0};
    AUTO_BUFFER text = {0};
    TRY(request_each(call, path, request, add_row, &table, &done));
    TRY(table_flush(&table));
    put_values(&values, done);
    put_format(&text, "In force for ");
    put_escaped(&text, slice_text(path));
    put_format(&text, ": %s\n", values.size ? buffer_text(&values) : "everything is kept");
    return output_buffer(&text);
}

/* A path that has '=' in its first name, or is called thin, can be given as ./NAME. */
static bool is_setting(const char *word)
{
    return word[strcspn(word, "=/")] == '=' || strcmp(word, "thin") == 0;
}

static int add_settings(struct invocation *call, size_t first, json_t *request)
{
    AUTO_BUFFER words = {0};
    struct policy policy = {0};
    for (size_t i = first; i < call->operands.count; i++)
        put_format(&words, "%s ", call->operands.items[i]);
    TRY(buffer_status(&words));
    call->misused = policy_parse(&policy, buffer_slice(&words), &call->error) < 0;
    return call->misused ? -EINVAL : json_set_bytes(request, "set", buffer_slice(&words));
}

static int run(struct invocation *call)
{
    size_t first = call->operands.count && !is_setting(call->operands.items[0]);
    const char *path = first ? call->operands.items[0] : ".";
    const char *glob = option_value(call, &option_match);
    AUTO_JSON *request = request_new(call);
    if (glob && !glob_is_valid(slice_text(glob)))
        return usage_error(call,
                           "--match takes a glob such as '*.o' or 'build/**/cache', of at "
                           "most %d bytes and with no '.' or '..' in it",
                           GLOB_LIMIT);
    TRY(glob ? json_set_bytes(request, option_match.name, slice_text(glob)) : 0);
    if (first == call->operands.count)
        return show(call, path, request);
    TRY(add_settings(call, first, request));
    return option_given(call, &option_dry_run) ? request_dropping(call, path, request)
                                               : show(call, path, request);
}

const struct command command_policy = {
    .name = "policy",
    .usage = "[PATH] [--match GLOB] [KEY=VALUE...] [--dry-run] [--json]",
    .summary = "show or set how much history is kept",
    .details =
        "Shows or sets the rules for PATH, by default this directory, and all below it. With\n"
        "no rule everything is kept. The daemon applies the rules by itself, and a version\n"
        "goes only if it breaks a maximum and no minimum. KEY= takes a key out again.\n"
        "\n"
        "  min-age=7d max-age=1y            counted from when a version was replaced\n"
        "  min-versions=3 max-versions=50   old versions of each path\n"
        "  max-size=10G                     of all the old versions under the rule\n"
        "  thin                             as thin=write:1d,version:1w,1h:30d,1d:1y,1w\n"
        "  history=off                      keep only the present\n"
        "  snapshot-every=1h                take snapshots, and thin them\n",
    .example = "yore policy ~/src --match '*.o' history=off",
    .options = OPTIONS(&option_match, &option_dry_run, &option_json),
    .max_operands = SIZE_MAX,
    .run = run,
};
