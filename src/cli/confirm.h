/* Asking before history is dropped. */
#pragma once

#include "cli/command.h"

extern const struct command_option option_dry_run;
extern const struct command_option option_yes;

/* Whether there is a person to ask: standard input and standard error are a terminal. */
bool can_ask(void);

/* Prints the question, escaped, and gives the first letter of the answer in lower case, or 0. */
char ask(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* 0 if --yes was given or the user says yes; otherwise -ECANCELED, with a message. */
int confirm(struct invocation *call, const char *format, ...) __attribute__((format(printf, 2, 3)));
