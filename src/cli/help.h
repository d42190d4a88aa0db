/* What --help prints. */
#pragma once

#include <stdio.h>

#include "cli/command.h"

void help_overview(FILE *out);

void help_command(const struct command *command);

/* The short reminder that follows a usage error, on standard error. `command` may be NULL. */
void help_hint(const struct command *command);
