/* Questions about whole trees. Nothing here recurses, so no tree is too deep. */
#pragma once

#include "base/map.h"
#include "history/differences.h"

struct numbers ARRAY(uint64_t);

/*
 * The entries of a directory, kept in a buffer:
 *
 *     for (struct children children = children_of(&buffer); children_next(&children);)
 *         use(children.name, children.target);
 */
struct children {
    struct decoder rest;
    struct slice name;
    uint64_t target;
};

void put_child(struct buffer *buffer, struct slice name, uint64_t target);
struct children children_of(const struct buffer *buffer);
bool children_next(struct children *children);

/* Replaces the content of `children`. */
int tree_list(struct view view, uint64_t directory, struct buffer *children);

/* Adds the inode and all below it to `inodes`. */
int tree_collect(struct view view, uint64_t top, struct map *inodes);

/* Whether the inode is `top`, or has a name below it: 1 or 0. */
int tree_holds(struct view view, uint64_t top, uint64_t ino);

enum likeness {
    IDENTICAL, /* equal, and made of the same inodes */
    EQUAL,     /* in names, content and metadata; times do not count */
    DIFFERENT,
};

/* Gives an enum likeness. Either may not exist. The inodes of `a` that decided go into `seen`. */
int trees_compare(const struct state *a, const struct state *b, struct map *seen);
