/*
 * What a command is. To add one, define a `struct command` in command_NAME.c, declare it below and
 * list it in main.c. Parsing, --help, error messages and the exit status follow from that.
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
    /* 0, or a negative errno with the cause in `call->error`. */
    int (*run)(struct invocation *call);
};

/* Says what is wrong with the command line, and yields -EINVAL. */
#define usage_error(call, ...)                                                                     \
    ((call)->misused = true, error_set(&(call)->error, -EINVAL, __VA_ARGS__))

extern const struct command command_dump;
extern const struct command command_log;
extern const struct command command_mount;
extern const struct command command_status;
extern const struct command command_unmount;
