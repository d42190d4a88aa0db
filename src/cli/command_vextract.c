#include "cli/arguments.h"
#include "cli/confirm.h"
#include "cli/restoring.h"
#include "cli/wayback.h"

static const struct command_option option_force = {"force", 'f', NULL,
                                                   "overwrite DEST without asking"};

static int run(struct invocation *call)
{
    const char *source = call->operands.items[0];
    const char *destination = call->operands.items[1];
    AUTO_JSON *request = NULL;
    TRY(restoring_wayback(call, source, &request));
    int result =
        restoring_run(call, request, source, destination, option_given(call, &option_force));
    if (result != -EEXIST || !can_ask())
        return result;
    TRY(confirm(call, "Overwrite %s?", destination));
    call->error.text[0] = 0;
    return restoring_run(call, request, source, destination, true);
}

const struct command command_vextract = {
    .name = "vextract",
    .usage = "[-n N] [-d DATE] [-f] SOURCE DEST",
    .summary = "copy an earlier state of a file",
    .details = "Writes to DEST the state that vrevert would give SOURCE, and leaves SOURCE alone.\n"
               "DEST may be on any file system.\n",
    .example = "vextract -n 2 notes /tmp/notes.old",
    .options = OPTIONS(&option_number, &option_date, &option_force, &option_dry_run, &option_json),
    .min_operands = 2,
    .max_operands = 2,
    .run = run,
};
