#include "cli/arguments.h"
#include "cli/confirm.h"
#include "cli/dropping.h"

static int purge(struct invocation *call, size_t index)
{
    const char *path = call->operands.items[index];
    AUTO_JSON *request = request_new(call);
    AUTO_BUFFER what = {0};
    put_format(&what, "the past of %s, from snapshots and clones too,", path);
    TRY(json_set_flag(request, "recursive", true));
    return confirm_dropping(call, path, request, buffer_text(&what));
}

static int run(struct invocation *call)
{
    return operands_each(call, purge);
}

const struct command command_purge = {
    .name = "purge",
    .usage = "PATH... [--dry-run] [--yes] [--json]",
    .summary = "erase a path's past for good",
    .details = "Erases the past of PATH and of all below it, under earlier names too, from\n"
               "snapshots, clones and every file of the store. The current file stays, so remove\n"
               "or edit it first. PATH@MOMENT erases that one version. It lists the copies and\n"
               "the remote that still have the same content. Only the mount's owner and root may\n"
               "do this.\n",
    .example = "yore purge secrets.env --yes",
    .options = OPTIONS(&option_dry_run, &option_yes, &option_json),
    .min_operands = 1,
    .max_operands = SIZE_MAX,
    .run = run,
};
