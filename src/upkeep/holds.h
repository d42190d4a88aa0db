/* What must stay readable, whatever the policies say. */
#pragma once

#include "upkeep/census.h"
#include "volume/volume.h"

enum hold_kind {
    HOLD_SNAPSHOT,
    HOLD_CLONE, /* its present, its starting point, or the base of its next merge */
    HOLD_OPEN,
    HOLD_EMPTIED, /* what an open file was before it was emptied */
    HOLD_PLAIN,
    HOLD_SYNC,
};

/* A file or a tree at one moment, and the directories above it. */
struct hold {
    enum hold_kind kind;
    uint64_t line;
    uint64_t moment;
    uint64_t ino;
    bool onward;  /* also every later change, of any line */
    int64_t time; /* of a snapshot */
};

struct holds ARRAY(struct hold);

/* Appends those of the snapshots, the clones and the open files. */
int holds_gather(struct volume *volume, struct reader *reader, struct holds *holds);

/* The moment after which every change is held; PRESENT for none. */
uint64_t holds_ceiling(const struct holds *holds);

/* Takes out those that add nothing to `known`. */
void holds_subtract(struct holds *holds, struct holds *known);

/*
 * Calls `each` for the states that have a reason to go and that a hold sees. For a state that still
 * has a reason after the call, it goes on to the next hold.
 */
typedef int (*held_fn)(void *context, const struct hold *hold, struct track *track,
                       struct state *state);
int holds_visit(const struct holds *holds, const struct census *census, struct reader *reader,
                held_fn each, void *context);
