/* What the commands that restore, undo and merge share: options, and telling what they did. */
#pragma once

#include "cli/request.h"

extern const struct command_option option_keep_times;
extern const struct command_option option_skip_lost;
extern const struct command_option option_keep_both;

/*
 * Adds the options above and --dry-run to the request, sends it to the mount of `path`, and prints
 * its rows. As text, only a dry run lists all of many. The caller releases `*done`.
 */
int effects_request(struct invocation *call, const char *path, json_t *request, json_t **done);

/* Prints one row. */
int effects_print(const struct invocation *call, json_t *row);

/* Unless --json was given, prints `what`, escaped, and how many files that concerned. */
int effects_summarise(const struct invocation *call, const json_t *done, const struct buffer *what);

/* Merges a clone, and tells of it. `preview` only lists what would change, conflicts too. */
int effects_merge(struct invocation *call, const char *path, const char *clone, bool preview,
                  bool *changes);
