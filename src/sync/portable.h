/*
 * Facts in the form in which they pass from one line to another, in this store or any other.
 *
 * - They come in the order of fact_compare, and are only about inodes, ranges, attributes and
 * names.
 * - An inode without links is of no concern: stores may disagree on it, or have pruned it. So
 *   nothing is said about it until it gets a link, and then all of it is.
 * - An inode's `version` is 0 if the state starts a version, and otherwise 1.
 */
#pragma once

#include "store/content.h"
#include "store/edit.h"

/* A fact is valid during the call only. */
struct fact_sink {
    int (*take)(void *context, const struct fact *fact);
    void *context;
};

/* The facts of a change that the reader has. */
int portable_change(struct reader *reader, const struct change *change, struct fact_sink sink);

enum precision {
    EXACTLY,
    BUT_FOR_CTIME, /* a merge stamps all that it brings in, which is no news to its senders */
};

/*
 * The facts that turn one view into another of the same reader. The cost follows the changes that
 * only one of them sees.
 */
int portable_difference(struct view from, struct view to, enum precision precision,
                        struct fact_sink sink);

/* For portable_difference: all of an inode that had no links, or what changed in one that had. */
int portable_whole(struct view view, const struct inode *inode, struct fact_sink sink);
int portable_state(const struct inode *inode, bool starts_version, struct fact_sink sink);

/* Whether the change has facts of those kinds. */
bool change_touches_tree(const struct change *change);
