/* Which inodes and names a command changed. It holds only numbers, so it outlasts its reader. */
#pragma once

#include "history/commands.h"
#include "history/tree.h"

/* Two moments: before the first change to something, and after the last. */
struct span {
    uint64_t before;
    uint64_t after; /* 0 if there was no change */
};

struct touched_inode {
    uint64_t ino;
    struct span any;
    struct span own; /* changes to its content, metadata or times, rather than to names */
    bool named;      /* it gained or lost a name */
    bool timed;      /* its times were set */
    bool crossed;    /* someone else changed it between two of the command's changes */
};

struct touched_name {
    uint64_t directory;
    char *name;
    uint64_t before; /* inodes; 0 is nothing */
    uint64_t after;
    bool crossed;
    size_t next_alike; /* an index plus one, or 0 */
};

struct footprint {
    struct past_command command;
    struct ARRAY(struct touched_inode) inodes;
    struct ARRAY(struct touched_name) names;
    struct map by_ino; /* to an index */
    struct map by_name;
    struct buffer clone_setting; /* the key, if the command merged a clone */
};

#define AUTO_FOOTPRINT CLEANUP(footprint_free) struct footprint

/* Leaves all zeroes. */
void footprint_free(struct footprint *footprint);

/* `footprint` is all zeroes but for its command. */
int footprint_trace(struct view view, struct footprint *footprint);

/* NULL if the command did not touch it. */
struct touched_inode *footprint_inode(const struct footprint *footprint, uint64_t ino);

/* Whether the command left anything other than it found it: 1 or 0. */
int footprint_shows(struct view view, const struct footprint *footprint);
