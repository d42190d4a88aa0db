#include "cli/arguments.h"
#include "cli/confirm.h"
#include "cli/restoring.h"
#include "cli/wayback.h"

static int revert(struct invocation *call, size_t index)
{
    const char *path = call->operands.items[index];
    AUTO_JSON *request = NULL;
    TRY(restoring_wayback(call, path, &request));
    return restoring_run(call, request, path, NULL, false);
}

static int run(struct invocation *call)
{
    return operands_each(call, revert);
}

const struct command command_vrevert = {
    .name = "vrevert",
    .usage = "[-n N] [-d DATE] FILE...",
    .summary = "take back the newest changes of files",
    .details = "Takes back the newest N changes of each FILE, as vstat counts them, or all since\n"
               "DATE. With neither, it takes back all but the one that made the file. A directory\n"
               "goes back with all that it holds. No history is lost.\n",
    .example = "vrevert -n 2 notes",
    .options = OPTIONS(&option_number, &option_date, &option_dry_run, &option_json),
    .min_operands = 1,
    .max_operands = SIZE_MAX,
    .run = run,
};
