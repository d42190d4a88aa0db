#include "cli/arguments.h"
#include "cli/confirm.h"
#include "cli/dropping.h"

static const struct command_option option_recursive = {"recursive", 'r', NULL,
                                                       "erase the past of all below a directory"};
static const struct command_option option_force = {"force", 'f', NULL, "do not ask"};

static int run(struct invocation *call)
{
    for (size_t i = 0; i < call->operands.count; i++) {
        const char *path = call->operands.items[i];
        AUTO_JSON *request = json_pack("{s:s}", "command", command_purge.name);
        AUTO_BUFFER what = {0};
        put_format(&what, "the past of %s", path);
        TRY(request_add_flag(request, call, &option_recursive));
        TRY(option_given(call, &option_force)
                ? request_dropping(call, path, request)
                : confirm_dropping(call, path, request, buffer_text(&what)));
    }
    return 0;
}

const struct command command_vrm = {
    .name = "vrm",
    .usage = "[-r] [-f] FILE...",
    .summary = "erase the history of files",
    .details = "Erases the history of each FILE, as 'yore purge' does, so that a deleted file is\n"
               "gone for good. A file that exists stays as it is.\n",
    .example = "vrm -f old-draft",
    .options = OPTIONS(&option_recursive, &option_force, &option_dry_run, &option_yes),
    .min_operands = 1,
    .max_operands = SIZE_MAX,
    .run = run,
};
