/* What the commands that ask a running mount have in common. */
#pragma once

#include "cli/command.h"
#include "cli/table.h"
#include "client/client.h"
#include "volume/moment.h"

/* A request that is named after the command. NULL if memory ran out. */
json_t *request_new(const struct invocation *call);

/* These copy an option into the request under its own name; a moment only if it was given. */
int request_add_flag(json_t *request, const struct invocation *call,
                     const struct command_option *option);
int request_add_moment(json_t *request, struct invocation *call,
                       const struct command_option *option);

int request_set_moment(json_t *request, const char *key, const struct moment *moment);

/* -ENOENT, with a message, if nothing is at `path`. Any other trouble is left to what follows. */
int require_existing(struct invocation *call, const char *path);

/* The same, unless `path` has a history. */
int require_known(struct invocation *call, const char *path);

/* After an empty listing: as require_known, with a notice if `path` exists but has no history. */
int explain_emptiness(struct invocation *call, const char *path);

/*
 * Sends a request to the mount of `path`, shows its progress, and passes on its other rows, which
 * may be changed. `each` and `done` may be NULL. The caller releases `*done`.
 */
typedef int (*reply_fn)(void *context, json_t *row);
int request_each(struct invocation *call, const char *path, json_t *request, reply_fn each,
                 void *context, json_t **done);

/* Sends a request that has no rows to the mount of `path`. The caller releases `*done`. */
int request_call(struct invocation *call, const char *path, json_t *request, json_t **done);

/* How rows look as text. */
struct listing {
    const struct column *columns;
    size_t column_count;
    int (*add_row)(struct table *table, const json_t *row, void *context);
    void *context;
};

/* Sends a request to the mount of `path`, and prints its rows as they come: as JSON with --json. */
int request_list(struct invocation *call, const char *path, json_t *request,
                 const struct listing *listing);
