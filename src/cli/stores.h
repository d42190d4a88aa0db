/* Telling a store from other directories, for the commands that open one themselves. */
#pragma once

#include "base/bytes.h"
#include "cli/command.h"

/* Whether it is a store of a known format, sound or not. */
bool is_store(const char *path);

/* Replaces `store` with PATH/.yore if that is a directory, and gives 1; or else with PATH, and 0.
 */
int store_of_path(const char *path, struct buffer *store);

/* Fails, with a message, if nothing there looks like a store of any format. */
int require_store(struct invocation *call, const char *path);
