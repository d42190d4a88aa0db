#include <inttypes.h>
#include <stdio.h>

#include "base/clock.h"
#include "cli/command.h"

/*
 * A whole second names the moment at which it began. So the epoch is the next one, and this returns
 * only once that has come: then it has all that was done before the command, and nothing after it.
 */
static int run(struct invocation *call)
{
    struct timespec epoch = {clock_split(clock_wall()).tv_sec + 1, 0};
    while (clock_split(clock_wall()).tv_sec == epoch.tv_sec - 1) {
        struct timespec rest = clock_split(SECOND - clock_split(clock_wall()).tv_nsec);
        nanosleep(&rest, NULL);
    }
    return system_result(printf("Epoch: %" PRId64 "\n", (int64_t)epoch.tv_sec));
}

const struct command command_tt = {
    .name = "tt",
    .usage = "",
    .summary = "print the present as a Unix time",
    .details =
        "Prints 'Epoch: N', where PATH@N has all that was written before this command and\n"
        "nothing that is written after it. For that it waits until the next second begins.\n",
    .example = "yore tt",
    .run = run,
};
