/* Paths within a volume: names joined by single slashes, with none at either end. "" is the root.
 */
#pragma once

#include "store/view.h"

/* Takes the first name off `path`. Empty at the end. */
struct slice path_next(struct slice *path);

struct slice path_parent(struct slice path);
struct slice path_name(struct slice path);

/* Appends a name, or a whole path, to a path. */
void put_path_name(struct buffer *path, struct slice name);

/* Whether `path` is `top` or below it. */
bool path_within(struct slice path, struct slice top);

/*
 * What the path holds. It follows no symlinks. entry->change is the last change to any name along
 * it, and so since when the answer has been the same; it is set for -ENOENT too.
 */
int path_resolve(struct view view, struct slice path, struct entry *entry);

/* A name in a directory, owned. */
struct step {
    uint64_t directory;
    char name[NAME_LIMIT + 1];
};

struct steps ARRAY(struct step);

struct step step_of(uint64_t directory, struct slice name);

/* Replaces `names` with all that the inode has. */
int path_names(struct view view, uint64_t ino, struct steps *names);

/* One name of the inode: for a directory, its only one. -ENOENT for the root, and if it has none.
 */
int path_step(struct view view, uint64_t ino, struct step *step);

/* Appends the names from a directory up to the root. -ENOENT if it is not in the tree. */
int path_climb(struct view view, uint64_t directory, struct steps *steps);

/* Replaces `path` with one that leads to the inode. -ENOENT if none does. */
int path_of(struct view view, uint64_t ino, struct buffer *path);
