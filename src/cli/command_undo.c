#include "cli/arguments.h"
#include "cli/confirm.h"
#include "cli/effects.h"
#include "cli/format.h"

static const struct command_option option_command = {
    "command", 0, "ID", "take back this command, as 'yore log --commands' names it"};
static const struct command_option option_force = {
    "force", 'f', NULL, "go on though the same files have been changed since"};

static int add_command(struct invocation *call, json_t *request)
{
    const char *typed = option_value(call, &option_command);
    if (!typed)
        return 0;
    AUTO_BUFFER text = {0};
    struct moment moment;
    put_format(&text, "%s%s", typed[0] == 'r' ? "" : "r", typed);
    TRY(buffer_status(&text));
    if (moment_parse(buffer_slice(&text), &moment) < 0 || moment.kind != MOMENT_CHANGE ||
        !moment.number)
        return usage_error(call, "'%s' is not a command's ID; give one like r1042", typed);
    return json_set_number(request, "change", (int64_t)moment.number);
}

static int run(struct invocation *call)
{
    AUTO_JSON *request = request_new(call);
    AUTO_JSON *done = NULL;
    TRY(add_command(call, request));
    TRY(request_add_flag(request, call, &option_force));
    TRY(json_set_flag(request, "anywhere", call->operands.count == 0));
    TRY(call->operands.count ? require_known(call, path_operand(call, 0)) : 0);
    TRY(effects_request(call, path_operand(call, 0), request, &done));

    AUTO_BUFFER what = {0};
    put_format(&what, "%s ", option_given(call, &option_dry_run) ? "Would undo" : "Undid");
    put_field(&what, done, "command");
    put_format(&what, ", by ");
    put_field(&what, done, "program");
    put_format(&what, " at ");
    put_local_time(&what, json_get_number(done, "time_ns"));
    return effects_summarise(call, done, &what);
}

const struct command command_undo = {
    .name = "undo",
    .usage = "[PATH] [--command ID] [--force] [--dry-run]",
    .summary = "take back the last command",
    .details = "Takes back all that your last command changed in this volume, or with PATH the\n"
               "last that changed something there. What other programs did stays. A command is\n"
               "the changes of one process group, up to a pause of 3 seconds. An undo is itself\n"
               "a command, so a second one takes back the first.\n",
    .example = "rm -rf src; yore undo",
    .options = OPTIONS(&option_command, &option_force, &option_keep_times, &option_skip_lost,
                       &option_dry_run, &option_json),
    .max_operands = 1,
    .run = run,
};
