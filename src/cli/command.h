/*
 * What a command is. To add one, define a `struct command` in command_NAME.c, declare it below and
 * list it in commands.c. Parsing, --help, error messages and the exit status follow from that.
 */
#pragma once

#include <stdbool.h>

#include "base/array.h"
#include "base/error.h"

/* An option is known by its address, so commands can share one. */
struct command_option {
    const char *name;  /* without the dashes */
    char letter;       /* 0 for none */
    const char *value; /* what --help calls its value; NULL if it takes none */
    const char *help;
};

#define OPTIONS(...) ((const struct command_option *const[]){__VA_ARGS__, NULL})

struct given_option {
    const struct command_option *option;
    const char *value;
};

/* One run of a command. Its strings are borrowed from the command line. */
struct invocation {
    const struct command *command;
    struct ARRAY(const char *) operands;
    struct ARRAY(struct given_option) options;
    struct error error;
    bool misused; /* the failure is the command line's: exit with 2 */
};

struct command {
    const char *name;
    const char *usage;                           /* what follows the name */
    const char *summary;                         /* one line, for the list of commands */
    const char *details;                         /* whole lines */
    const char *example;                         /* one command line */
    const struct command_option *const *options; /* from OPTIONS, or NULL */
    size_t min_operands;
    size_t max_operands;
    bool names_volume; /* its PATH only picks a volume, so one that does not exist is a typo */
    /* 0, or a negative errno with the cause in `call->error`. */
    int (*run)(struct invocation *call);
};

/* Says what is wrong with the command line, and yields -EINVAL. */
#define usage_error(call, ...)                                                                     \
    ((call)->misused = true, error_set(&(call)->error, -EINVAL, __VA_ARGS__))

extern const struct command command_browse;
extern const struct command command_check;
extern const struct command command_clone;
extern const struct command command_conflicts;
extern const struct command command_diff;
extern const struct command command_du;
extern const struct command command_dump;
extern const struct command command_e2d;
extern const struct command command_join;
extern const struct command command_log;
extern const struct command command_merge;
extern const struct command command_mount;
extern const struct command command_mount_wayback;
extern const struct command command_mount_yore;
extern const struct command command_pack;
extern const struct command command_policy;
extern const struct command command_prune;
extern const struct command command_purge;
extern const struct command command_remote;
extern const struct command command_restore;
extern const struct command command_scan;
extern const struct command command_snapshot;
extern const struct command command_status;
extern const struct command command_sync;
extern const struct command command_try;
extern const struct command command_tt;
extern const struct command command_undo;
extern const struct command command_unmount;
extern const struct command command_vextract;
extern const struct command command_vrevert;
extern const struct command command_vrm;
extern const struct command command_vstat;
extern const struct command command_wayback;

/* The commands as --help lists them. Both lists end with NULL. */
struct command_group {
    const char *title;
    const struct command *const *commands;
};

extern const struct command_group command_groups[];

/* The command at `index`, counting through the groups; NULL past the last. */
const struct command *command_at(size_t index);

/* NULL if there is none. */
const struct command *command_named(const char *name);
