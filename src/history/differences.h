/*
 * What differs between two views of one reader, on one line or across lines. The cost follows the
 * changes that lie between them, not the size of the tree. Permission is the caller's concern.
 */
#pragma once

#include "volume/path.h"

/* A name whose targets differ; 0 is nothing. */
struct name_difference {
    uint64_t directory;
    struct slice name; /* owned by the differences */
    uint64_t before;
    uint64_t after;
};

/*
 * A directory that was moved is one inode and two names: what it holds is not listed. One that was
 * made or removed is listed with all that it held.
 */
struct differences {
    /* Sorted. Each is in the tree in at least one view, and some change to it lies between them. */
    struct ARRAY(uint64_t) inodes;
    struct ARRAY(struct name_difference) names; /* sorted by directory, then name */
    struct buffer bytes;
};

#define AUTO_DIFFERENCES CLEANUP(differences_free) struct differences

/* `differences` starts as all zeroes. Either view may be the older. */
int differences_find(struct view before, struct view after, struct differences *differences);
void differences_free(struct differences *differences);

/* The newest view whose changes both views see. */
int views_common(struct view a, struct view b, struct view *common);

/* An inode as a view has it. One that the view has never had is all zeroes but for its number. */
struct state {
    struct view view;
    struct inode inode;
};

int state_read(struct view view, uint64_t ino, struct state *state);

static inline bool state_exists(const struct state *state)
{
    return state->inode.links > 0;
}

/* What a name holds; inode 0, which does not exist, for nothing. */
int state_lookup(struct view view, uint64_t directory, struct slice name, struct state *state);

/* These give 1 or 0, or a negative errno. */

/*
 * Whether the type and the bytes, the symlink's target or the device are the same. Only bytes that
 * are not shared are read. Content that was dropped or cannot be read equals no other.
 */
int states_same_content(const struct state *a, const struct state *b);

/* Whether mode, owner, group and attributes are the same. Times do not count. */
int states_same_metadata(const struct state *a, const struct state *b);

/* Each attribute that differs, a symlink's target too. NULL is absent. */
typedef int (*attribute_difference_fn)(void *context, struct slice name, const struct slice *a,
                                       const struct slice *b);
int states_compare_attributes(const struct state *a, const struct state *b,
                              attribute_difference_fn each, void *context);
