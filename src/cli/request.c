#include "cli/request.h"

#include <sys/stat.h>

#include "base/clock.h"
#include "cli/arguments.h"
#include "cli/progress.h"

json_t *request_new(const struct invocation *call)
{
    return json_pack("{s:s}", "command", call->command->name);
}

int request_add_flag(json_t *request, const struct invocation *call,
                     const struct command_option *option)
{
    return json_set_flag(request, option->name, option_given(call, option));
}

int request_set_moment(json_t *request, const char *key, const struct moment *moment)
{
    AUTO_BUFFER text = {0};
    put_moment(&text, moment);
    TRY(buffer_status(&text));
    return json_set_bytes(request, key, buffer_slice(&text));
}

int request_add_moment(json_t *request, struct invocation *call,
                       const struct command_option *option)
{
    const char *typed = option_value(call, option);
    if (!typed)
        return 0;
    struct moment moment;
    if (moment_parse_argument(typed, clock_wall(), &moment) < 0)
        return usage_error(call,
                           "'%s' is not a moment; give --%s one like r1042, 10min-ago, yesterday, "
                           "14:05 or 2026-12-21T14:05",
                           typed, option->name);
    return request_set_moment(request, option->name, &moment);
}

static bool is_absent(const char *path)
{
    struct stat status;
    return lstat(path, &status) < 0 && (errno == ENOENT || errno == ENOTDIR);
}

int require_existing(struct invocation *call, const char *path)
{
    return is_absent(path) ? error_system(&call->error, -ENOENT, "cannot find '%s'", path) : 0;
}

static int note_row(void *found, json_t *row)
{
    *(bool *)found = true;
    return 0;
}

int explain_emptiness(struct invocation *call, const char *path)
{
    AUTO_JSON *request = json_pack("{s:s, s:i}", "command", "log", "limit", 1);
    bool found = false;
    TRY(request_each(call, path, request, note_row, &found, NULL));
    if (found)
        return 0;
    if (!is_absent(path)) {
        output_notice("'%s' has no history that you can see", path);
        return 0;
    }
    return error_set(&call->error, -ENOENT,
                     "'%s' does not exist, and has no history that you can see; check its "
                     "spelling, or see 'yore log --deleted'",
                     path);
}

int require_known(struct invocation *call, const char *path)
{
    return is_absent(path) ? explain_emptiness(call, path) : 0;
}

int request_each(struct invocation *call, const char *path, json_t *request, reply_fn each,
                 void *context, json_t **done)
{
    TRY(call->command && call->command->names_volume ? require_existing(call, path) : 0);
    AUTO_CLIENT *client = NULL;
    TRY(client_open(path, &client, &call->error));
    TRY(client_send(client, request, &call->error));

    AUTO_PROGRESS progress = {0};
    json_t *reply = NULL;
    int result = 0;
    while ((result = client_receive(client, &reply, &call->error)) > 0) {
        if (!progress_take_row(&progress, reply) && each)
            TRY(each(context, reply));
    }
    if (result == 0 && done)
        *done = json_incref(reply);
    return result;
}

int request_call(struct invocation *call, const char *path, json_t *request, json_t **done)
{
    return request_each(call, path, request, NULL, NULL, done);
}

struct printing {
    const struct listing *listing;
    struct table *table; /* NULL for JSON */
};

static int print_row(void *context, json_t *row)
{
    const struct printing *printing = context;
    const struct listing *listing = printing->listing;
    return printing->table ? listing->add_row(printing->table, row, listing->context)
                           : output_json(row);
}

int request_list(struct invocation *call, const char *path, json_t *request,
                 const struct listing *listing)
{
    AUTO_TABLE table = table_of(listing->columns, listing->column_count);
    struct printing printing = {listing, option_given(call, &option_json) ? NULL : &table};
    int result = request_each(call, path, request, print_row, &printing, NULL);
    TRY(table_flush(&table));
    return result;
}
