#include "cli/arguments.h"
#include "cli/confirm.h"
#include "cli/restoring.h"

static const struct command_option option_at = {"at", 0, "MOMENT", "the moment to go back to"};
static const struct command_option option_to = {"to", 0, "DEST",
                                                "put a copy there, and leave PATH alone"};
static const struct command_option option_force = {"force", 'f', NULL,
                                                   "let --to replace a file that exists"};

static int run(struct invocation *call)
{
    AUTO_JSON *request = request_new(call);
    TRY(request_add_moment(request, call, &option_at));
    return restoring_run(call, request, call->operands.items[0], option_value(call, &option_to),
                         option_given(call, &option_force));
}

const struct command command_restore = {
    .name = "restore",
    .usage = "PATH [--at MOMENT] [--to DEST] [--keep-times] [--dry-run]",
    .summary = "put back a file or a tree",
    .details = "Makes PATH what it was at MOMENT. By default a file goes one version back, and a\n"
               "tree to before the newest version anywhere in it. PATH need not exist any more.\n"
               "In a tree, files that were made since then go. It is one change, which copies no\n"
               "data and which 'yore undo' takes back.\n",
    .example = "yore restore chapters --at yesterday",
    .options = OPTIONS(&option_at, &option_to, &option_force, &option_keep_times, &option_skip_lost,
                       &option_dry_run, &option_json),
    .min_operands = 1,
    .max_operands = 1,
    .run = run,
};
