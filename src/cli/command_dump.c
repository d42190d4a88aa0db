#include "cli/arguments.h"
#include "cli/request.h"
#include "cli/stores.h"
#include "store/dump.h"

static int run(struct invocation *call)
{
    AUTO_BUFFER store = {0};
    TRY(require_existing(call, call->operands.items[0]));
    TRY(store_of_path(call->operands.items[0], &store));
    TRY(require_store(call, buffer_text(&store)));
    return store_dump(buffer_text(&store), stdout, option_given(call, &option_json), &call->error);
}

const struct command command_dump = {
    .name = "dump",
    .usage = "STORE [--json]",
    .summary = "print a store's changes as text, for debugging",
    .details = "Prints every change in STORE with its facts, oldest first. It writes nothing,\n"
               "and works on a mounted store unless the mount hides it. STORE may also be a\n"
               "directory that was versioned in place.\n",
    .example = "yore dump ~/notes.store | less",
    .options = OPTIONS(&option_json),
    .min_operands = 1,
    .max_operands = 1,
    .run = run,
};
