/*
 * Names that the follower could not bring up to date. Each has a note until a pass succeeds. The
 * note says what the name still holds in the store's own terms, so it stays true in a copy of the
 * files, and can be written without reaching them.
 */
#pragma once

#include "plain/node.h"
#include "volume/path.h"

struct leftover {
    struct step step;
    uint64_t ino;    /* what the name still holds, or 0 */
    uint64_t moment; /* as of this one */
    uint64_t goal;   /* or as of this one */
    bool torn;       /* or anything between the two */
    int failure;     /* an errno; 0 until an attempt has failed */

    /* Not stored. */
    bool failed;    /* in this pass */
    bool outdated;  /* something else has been seen there */
    uint64_t stamp; /* of the plain file that was last found to be it */
};

int leftovers_load(struct copy *copy);

/* NULL if the name has none. It is valid until it is dropped. */
struct leftover *leftover_find(const struct copy *copy, uint64_t directory, const char *name);

/* Notes what a name holds, in place of what was known. */
int leftover_set(struct copy *copy, const struct leftover *leftover);

/* Notes a failure. What an earlier one left at the name is still there, so that is kept. */
int leftover_fail(struct copy *copy, struct leftover leftover, int result);

/* The files must be durable first. */
int leftover_drop(struct copy *copy, const struct leftover *leftover);

/* Whether a node that is no directory has the content that `leftover` says: 1 or 0. */
int leftover_matches(const struct leftover *leftover, struct node *node);

/* Whether the node at a name is stale, and so no edit: 1 or 0. */
int leftover_is(struct node *node, uint64_t directory, const char *name);

/* Widens `needs` to the moments that leftovers are judged by. */
int leftovers_need(struct reader *reader, struct plain_needs *needs);
