#include "cli/command.h"
#include "store/dump.h"

static int run(struct invocation *call)
{
    return store_dump(call->operands.items[0], stdout, &call->error);
}

const struct command command_dump = {
    .name = "dump",
    .usage = "STORE",
    .summary = "print a store's changes as text, for debugging",
    .details = "Prints every change in STORE with its facts, oldest first. It writes nothing,\n"
               "and works whether or not the store is mounted.\n",
    .example = "yore dump ~/notes.store | less",
    .min_operands = 1,
    .max_operands = 1,
    .run = run,
};
