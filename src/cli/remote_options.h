/* What `yore remote add` and `yore join` have in common. */
#pragma once

#include "cli/command.h"
#include "sync/enrol.h"

extern const struct command_option option_machine;
extern const struct command_option option_interval;
extern const struct command_option option_rate;
extern const struct command_option option_cache;
extern const struct command_option option_credentials;
extern const struct command_option option_passphrase_file;

#define REMOTE_OPTIONS                                                                             \
    &option_machine, &option_interval, &option_rate, &option_cache, &option_credentials,           \
        &option_passphrase_file

/* Checks those options, and sets all of the config but its mode and key. No --cache is 0. */
int remote_options_read(struct invocation *call, const char *url, struct uplink_config *config);

/* From --passphrase-file, YORE_PASSPHRASE or the terminal. */
struct passphrase_source passphrase_source_of(struct invocation *call);
