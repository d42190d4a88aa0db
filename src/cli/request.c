#include "cli/request.h"

#include "base/clock.h"
#include "cli/arguments.h"
#include "volume/moment.h"

json_t *request_new(const struct invocation *call)
{
    return json_pack("{s:s}", "command", call->command->name);
}

int request_add_flag(json_t *request, const struct invocation *call,
                     const struct command_option *option)
{
    return json_set_flag(request, option->name, option_given(call, option));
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
    AUTO_BUFFER text = {0};
    put_moment(&text, &moment);
    TRY(buffer_status(&text));
    return json_set_bytes(request, option->name, buffer_slice(&text));
}

int request_call(struct invocation *call, const char *path, json_t *request, json_t **done)
{
    AUTO_CLIENT *client = NULL;
    TRY(client_open(path, &client, &call->error));
    TRY(client_send(client, request, &call->error));
    return client_finish(client, done, &call->error);
}

int request_list(struct invocation *call, const char *path, json_t *request,
                 const struct listing *listing)
{
    AUTO_CLIENT *client = NULL;
    TRY(client_open(path, &client, &call->error));
    TRY(client_send(client, request, &call->error));

    bool as_json = option_given(call, &option_json);
    AUTO_TABLE table = table_of(listing->columns, listing->column_count);
    json_t *row = NULL;
    int result = 0;
    while ((result = client_receive(client, &row, &call->error)) > 0)
        TRY(as_json ? output_json(row) : listing->add_row(&table, row, listing->context));
    TRY(table_flush(&table));
    return result;
}
