#include <fcntl.h>
#include <sys/stat.h>

#include "cli/arguments.h"
#include "cli/progress.h"
#include "cli/remote_options.h"
#include "mount/daemon.h"
#include "plain/plain.h"

#define DEFAULT_CACHE_SIZE (1024 * MIB)

static const struct command_option option_mode = {
    "mode", 0, "MODE", "full (the default), lazy or remote: how much data is kept here"};
static const struct command_option option_store = {"store", 0, "PATH",
                                                   "keep the history there, not in DIR/.yore"};
static const struct command_option option_bare = {"bare", 0, NULL,
                                                  "keep the files in the store only"};
static const struct command_option option_foreground = {"foreground", 'f', NULL,
                                                        "stay until the volume is unmounted"};
static const struct command_option option_options = {"options", 'o', "LIST",
                                                     "mount options, as for yore mount"};

static int read_mode(struct invocation *call, struct uplink_config *config)
{
    const char *text = option_value(call, &option_mode);
    while (text && config->mode < MODE_COUNT && strcmp(text, mode_name(config->mode)) != 0)
        config->mode++;
    if (config->mode == MODE_COUNT)
        return usage_error(call, "'%s' is not a mode; give --mode full, lazy or remote", text);
    if (config->cache_size && config->mode != MODE_LAZY)
        return usage_error(call, "--cache needs --mode lazy");
    config->cache_size = config->cache_size ? config->cache_size : DEFAULT_CACHE_SIZE;
    return 0;
}

static int refuse_files(void *context, const char *name)
{
    return strcmp(name, SPECIAL_NAME) == 0 || strcmp(name, "lost+found") == 0 ? 0 : -ENOTEMPTY;
}

static int check_directory(struct invocation *call, const char *directory)
{
    AUTO_CLOSE int folder = open(directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    int result = folder < 0 ? last_error() : list_folder(folder, ".", refuse_files, NULL);
    if (result == -ENOTEMPTY)
        return error_set(&call->error, result, "%s is not empty; name a new or empty directory",
                         directory);
    return result < 0 && result != -ENOENT
               ? error_system(&call->error, result, "cannot join in %s", directory)
               : 0;
}

static int fill_store(struct invocation *call, const char *path, const struct uplink_config *config,
                      struct progress progress)
{
    const struct store_options options = {.create = true,
                                          .volume = {config->key.volume[0], config->key.volume[1]},
                                          .reporter = {progress_warn, progress.context}};
    struct store *store = NULL;
    TRY(store_open(path, &options, &store, &call->error));
    int result = enrol_check_joinable(store, config, &call->error);
    if (result == 0 && (config->mode != MODE_FULL || option_given(call, &option_bare)))
        result = plain_do_without(store);
    if (result == 0)
        result =
            enrol_join(store, config, option_value(call, &option_machine), progress, &call->error);
    int closed = store_close(store);
    if (result == 0 && closed < 0)
        return error_system(&call->error, closed, "cannot write to the store %s", path);
    return result;
}

static int fetch(struct invocation *call, const char *store, struct progress progress)
{
    const char *directory = call->operands.items[1];
    AUTO_CONFIG config = {0};
    TRY(remote_options_read(call, call->operands.items[0], &config));
    TRY(read_mode(call, &config));
    TRY(check_directory(call, directory));
    TRY(enrol_unlock(&config, NULL, false, passphrase_source_of(call), &call->error));
    if (mkdir(directory, ACCESSPERMS) < 0 && errno != EEXIST)
        return error_system(&call->error, last_error(), "cannot make %s", directory);
    return fill_store(call, store, &config, progress);
}

static int run(struct invocation *call)
{
    const char *directory = call->operands.items[1];
    const char *store = option_value(call, &option_store);
    AUTO_BUFFER inside = {0};
    AUTO_BUFFER list = {0};
    put_format(&inside, "%s/" SPECIAL_NAME, directory);
    put_option_values(&list, call, &option_options);
    AUTO_PROGRESS line = {0};
    const struct daemon_options options = {
        .directory = directory,
        .store = store,
        .mountpoint = directory,
        .options = list.size ? buffer_text(&list) : NULL,
        .foreground = option_given(call, &option_foreground),
        .reporter = {progress_warn, &line},
        .progress = {progress_show, &line},
    };
    TRY(buffer_status(&inside));
    TRY(buffer_status(&list));
    TRY(fetch(call, store ? store : buffer_text(&inside), options.progress));
    progress_clear(&line);
    return daemon_run(&options, &call->error);
}

const struct command command_join = {
    .name = "join",
    .usage = "URL DIR [--name MACHINE] [--mode full|lazy|remote] [--interval S]",
    .summary = "mount a remote's volume on this machine",
    .details =
        "Fetches the volume at URL, with its history, and mounts it at DIR, which is new or "
        "empty.\n"
        "This recovers a backup, and makes this machine a member that shares the volume.\n"
        "full keeps everything here. lazy fetches data when it is read, and caches it. remote\n"
        "also asks the remote at each open, and waits for it at each close.\n"
        "If it is interrupted, run it again. Later, mount the volume with yore mount DIR.\n",
    .example = "yore join s3://backups/thesis ~/thesis --name laptop",
    .options = OPTIONS(&option_mode, REMOTE_OPTIONS, &option_store, &option_bare,
                       &option_foreground, &option_options),
    .min_operands = 2,
    .max_operands = 2,
    .run = run,
};
