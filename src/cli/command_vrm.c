#include "cli/arguments.h"
#include "cli/confirm.h"
#include "cli/dropping.h"

static const struct command_option option_recursive = {"recursive", 'r', NULL,
                                                       "erase the past of all below a directory"};
static const struct command_option option_force = {"force", 'f', NULL, "do not ask"};

static int erase(struct invocation *call, size_t index)
{
    const char *path = call->operands.items[index];
    AUTO_JSON *request = json_pack("{s:s}", "command", command_purge.name);
    AUTO_BUFFER what = {0};
    put_format(&what, "the past of %s", path);
    TRY(request_add_flag(request, call, &option_recursive));
    return option_given(call, &option_force)
               ? request_dropping(call, path, request)
               : confirm_dropping(call, path, request, buffer_text(&what));
}

static int run(struct invocation *call)
{
    return operands_each(call, erase);
}

const struct command command_vrm = {
    .name = "vrm",
    .usage = "[-r] [-f] FILE...",
    .summary = "erase the history of files",
    .details = "Erases the history of each FILE, as 'yore purge' does, so that a deleted file is\n"
               "gone for good. A file that exists stays as it is.\n",
    .example = "vrm -f old-draft",
    .options =
        OPTIONS(&option_recursive, &option_force, &option_dry_run, &option_yes, &option_json),
    .min_operands = 1,
    .max_operands = SIZE_MAX,
    .run = run,
};
