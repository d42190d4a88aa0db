#include <libgen.h>

#include "cli/arguments.h"
#include "cli/remote_options.h"
#include "cli/request.h"
#include "volume/path.h"

/* Every sync would then make new changes to send. */
static int refuse_own_volume(struct invocation *call, const char *url, const json_t *volume)
{
    AUTO_BUFFER mountpoint = {0};
    TRY(json_get_bytes(volume, "mountpoint", &mountpoint));
    AUTO_FREE char *copy = strdup(url);
    AUTO_FREE char *real = realpath(url, NULL);
    if (!real && copy && !remote_url_is_s3(url))
        real = realpath(dirname(copy), NULL);
    if (real && path_within(slice_text(real), buffer_slice(&mountpoint)))
        return error_set(&call->error, -EINVAL, "%s is inside the volume; name a place outside it",
                         url);
    return 0;
}

static int add(struct invocation *call, const char *url, const char *path)
{
    AUTO_CONFIG config = {0};
    TRY(remote_options_read(call, url, &config));
    AUTO_JSON *question = request_new(call);
    AUTO_JSON *volume = NULL;
    TRY(request_call(call, path, question, &volume));
    TRY(refuse_own_volume(call, config.url, volume));
    const uint64_t words[2] = {(uint64_t)json_get_number(volume, "volume_high"),
                               (uint64_t)json_get_number(volume, "volume_low")};

    const char *present = json_get_text(volume, "url");
    bool has_remote = present && present[0];
    int result =
        enrol_unlock(&config, words, !has_remote, passphrase_source_of(call), &call->error);
    if ((result == -ENOENT || result == -EHOSTUNREACH) && has_remote &&
        strcmp(present, config.url) != 0)
        return error_set(&call->error, -EEXIST,
                         "the volume already has the remote %s; to start a new one, run "
                         "'yore remote remove' first",
                         present);
    TRY(result);
    AUTO_SECRET bytes = {0};
    TRY(config_to_text(&config, &bytes));
    AUTO_JSON *request = request_new(call);
    TRY(json_set_bytes(request, "config", buffer_slice(&bytes)));
    const char *name = option_value(call, &option_machine);
    TRY(name ? json_set_text(request, "name", name) : 0);
    return request_call(call, path, request, NULL);
}

static int run(struct invocation *call)
{
    const char *const *operands = call->operands.items;
    if (strcmp(operands[0], "add") == 0 && call->operands.count > 1)
        return add(call, operands[1], path_operand(call, 2));
    if (strcmp(operands[0], "remove") != 0 || call->operands.count > 2)
        return usage_error(call, "say yore remote add URL [PATH], or yore remote remove [PATH]");
    AUTO_JSON *request = request_new(call);
    TRY(json_set_flag(request, "remove", true));
    return request_call(call, path_operand(call, 1), request, NULL);
}

const struct command command_remote = {
    .name = "remote",
    .usage = "add URL [PATH] [--name MACHINE] [--interval S] | remove [PATH]",
    .summary = "back a volume up to a directory or S3, and let others join it",
    .details =
        "add makes URL, a directory or s3://bucket/prefix, the remote of the volume that holds\n"
        "PATH. From then on its files and their history are sent there, encrypted under a\n"
        "passphrase, which comes from YORE_PASSPHRASE, a file or a prompt. Run it again to\n"
        "change the options or the credentials, or after the remote has moved.\n"
        "remove makes this machine forget the remote, and deletes nothing.\n",
    .example = "yore remote add /media/usb/thesis ~/thesis",
    .options = OPTIONS(REMOTE_OPTIONS),
    .min_operands = 1,
    .max_operands = 3,
    .names_volume = true,
    .run = run,
};
