#include "cli/arguments.h"
#include "cli/output.h"
#include "mount/daemon.h"

static const struct command_option option_bare = {"bare", 0, NULL,
                                                  "keep the files in the store only"};
static const struct command_option option_foreground = {"foreground", 'f', NULL,
                                                        "stay until the volume is unmounted"};
static const struct command_option option_options = {
    "options", 'o', "LIST", "mount options, with commas between them, as separator=CHAR"};

static void print_warning(void *context, const char *text)
{
    output_notice("%s", text);
}

static int run(struct invocation *call)
{
    if (!option_given(call, &option_bare))
        return usage_error(call, "mount needs --bare");
    AUTO_BUFFER list = {0};
    put_option_values(&list, call, &option_options);
    const struct daemon_options options = {
        .store = call->operands.items[0],
        .mountpoint = call->operands.items[1],
        .options = list.size ? buffer_text(&list) : NULL,
        .foreground = option_given(call, &option_foreground),
        .reporter = {.report = print_warning},
    };
    TRY(buffer_status(&list));
    int result = daemon_run(&options, &call->error);
    call->misused = result == -EINVAL;
    return result;
}

const struct command command_mount = {
    .name = "mount",
    .usage = "--bare STORE MOUNTPOINT [-f] [-o LIST]",
    .summary = "mount a volume",
    .details = "Shows the volume in STORE at MOUNTPOINT, and keeps every change made there.\n"
               "STORE is made if it is absent or empty. Returns when the mount is ready.\n",
    .example = "yore mount --bare ~/notes.store ~/notes",
    .options = OPTIONS(&option_bare, &option_foreground, &option_options),
    .min_operands = 2,
    .max_operands = 2,
    .run = run,
};
