#include "cli/arguments.h"
#include "cli/confirm.h"
#include "cli/effects.h"

static int run(struct invocation *call)
{
    bool changes = false;
    return effects_merge(call, path_operand(call, 1), call->operands.items[0], false, &changes);
}

const struct command command_merge = {
    .name = "merge",
    .usage = "NAME [PATH] [--keep-both] [--dry-run]",
    .summary = "bring a clone's changes into its parent",
    .details = "Brings what has changed in the clone NAME, since it was made or last merged, into\n"
               "the line that it came from. A rename on one side and an edit on the other both\n"
               "apply. If there are conflicts, it lists them and changes nothing.\n",
    .example = "yore merge experiment",
    .options = OPTIONS(&option_keep_both, &option_keep_times, &option_dry_run, &option_json),
    .min_operands = 1,
    .max_operands = 2,
    .names_volume = true,
    .run = run,
};
