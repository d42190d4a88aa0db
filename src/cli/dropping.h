/* What the commands that drop history have in common. */
#pragma once

#include "cli/request.h"

/* Sends the request, as a dry run if --dry-run was given, and prints what goes. */
int request_dropping(struct invocation *call, const char *path, json_t *request);

/*
 * The same after asking. A person is first shown what a dry run finds. `what` completes the
 * question "Drop … for good?".
 */
int confirm_dropping(struct invocation *call, const char *path, json_t *request, const char *what);

/* Appends a row's "path", or "." for the root. */
void put_path_or_dot(struct buffer *buffer, const json_t *row);
