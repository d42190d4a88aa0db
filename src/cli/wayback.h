/* What vstat, vrevert and vextract share: how they count changes, and how they read a DATE. */
#pragma once

#include "cli/command.h"
#include "volume/moment.h"

extern const struct command_option option_number; /* -n; read it with option_count */
extern const struct command_option option_date;   /* -d */

/*
 * Reads -d: [[[[[yyyy:]mm:]dd:]hh:]mm:]ss, local, with missing fields taken from now, or any other
 * moment. Gives 1, 0 if the option was not given, or a usage error.
 */
int wayback_date(struct invocation *call, struct moment *moment);

struct change_numbers ARRAY(uint64_t);

/*
 * Appends the numbers of the path's changes, newest first: vstat's #1, #2 and so on, at most
 * `limit` of them. Those of a directory are the changes to anything in it.
 */
int wayback_changes(struct invocation *call, const char *path, int64_t limit,
                    struct change_numbers *numbers);
