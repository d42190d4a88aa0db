/* The paths that a rule is about: a subtree, or whatever matches a glob within one. */
#pragma once

#include "base/bytes.h"

#define GLOB_LIMIT 255

/*
 * A glob with no slash matches a name at any depth; any other is matched from `path` down. `**`
 * stands for any number of directories. A directory that matches takes in all below it.
 */
struct scope {
    struct slice path; /* as in volume/path.h */
    struct slice glob; /* empty for everything */
};

bool glob_is_valid(struct slice glob);
bool scope_holds(const struct scope *scope, struct slice path);

/* Of two scopes that hold a path, the later wins: the longer path, and then the longer glob. */
int scope_compare(const struct scope *a, const struct scope *b);

/* The path and the glob, as strings. */
void put_scope(struct buffer *buffer, const struct scope *scope);
struct scope get_scope(struct decoder *decoder);
