/* Comparing a plain file's content with the store's, and writing it out. All renew the reader. */
#pragma once

#include "plain/metadata.h"

struct difference {
    uint64_t offset;
    struct slice bytes;    /* the plain file's */
    const uint8_t *stored; /* as many of the store's, or NULL if they cannot be read */
    bool is_hole;
};

/*
 * Reports in order the blocks, up to the plain file's size, in which it differs from `known`. If
 * that is empty, these are all but the holes. It stops at a result that is not 0, and returns it.
 * -EAGAIN if the file shrinks meanwhile.
 */
typedef int (*difference_fn)(void *context, const struct difference *difference);
int bytes_compare(struct node *node, const struct state *known, difference_fn each, void *context);

/* Whether a node that is no directory has the type and the bytes, target or device: 1 or 0. */
int bytes_equal(struct node *node, const struct state *known);

/* Whether it could be what a crash left of the way from one state to the other: 1 or 0. */
int bytes_between(struct node *node, const struct state *old, const struct state *new);

/* Writes a range of the state to a file that has `size` bytes. It does not extend it by holes. */
int bytes_write(struct copy *copy, int fd, uint64_t size, const struct state *state, uint64_t from,
                uint64_t to);

/* Makes a private file with the state's content, or else leaves none. */
int bytes_create(struct copy *copy, int directory, const char *name, const struct state *state);
