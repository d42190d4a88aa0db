/*
 * The one parser of command lines. Options may stand anywhere before `--`, as --name VALUE,
 * --name=VALUE, -x VALUE, -xVALUE or a cluster of letters. Names are never abbreviated, so a new
 * option cannot break a script.
 */
#pragma once

#include "base/bytes.h"
#include "cli/command.h"

extern const struct command_option option_help; /* every command takes it */
extern const struct command_option option_json;
extern const struct command_option option_since;

/* Reads `words`, which end with NULL, as the arguments of `call->command`. */
int arguments_parse(struct invocation *call, char *const *words);

void arguments_free(struct invocation *call);

bool option_given(const struct invocation *call, const struct command_option *option);

/* The last value given, or NULL. */
const char *option_value(const struct invocation *call, const struct command_option *option);

/* How many operands stood before the option, when it was last given. */
size_t option_position(const struct invocation *call, const struct command_option *option);

/* A whole number of at least 1, or else a usage error. Leaves `count` alone if none was given. */
int option_count(struct invocation *call, const struct command_option *option, int64_t *count);

/* Appends all the values given, with commas between them. */
void put_option_values(struct buffer *buffer, const struct invocation *call,
                       const struct command_option *option);

/*
 * Runs `each` on every operand. One's failure is told and does not hold up the rest, unless it is
 * wrong usage or the user has declined.
 */
typedef int (*operand_fn)(struct invocation *call, size_t index);
int operands_each(struct invocation *call, operand_fn each);

/* The operand at `index`, or "." if there are fewer. */
const char *path_operand(const struct invocation *call, size_t index);
