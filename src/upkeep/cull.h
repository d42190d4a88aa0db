/*
 * A cull is the decision which history goes. It is made in steps, each of which marks the census:
 *
 * 1. judge.c or erase.c gives states a reason to go;
 * 2. cull.c finds the lines that nothing needs, and takes the reason from the states that are held;
 * 3. remains.c finds the little that must stand in for what goes.
 *
 * Then sieve.c turns each change into what is left of it.
 */
#pragma once

#include "upkeep/ages.h"
#include "upkeep/holds.h"
#include "upkeep/rules.h"

struct snapshot_times ARRAY(int64_t);

/* The version that an inode had at a moment. All zeroes is every version. */
struct only {
    uint64_t line;
    uint64_t moment;
    uint64_t ino;
};

/* What is asked for. Everything in it is borrowed. */
struct pruning {
    struct volume *volume;
    struct slice path; /* only the past of this file or tree goes */

    const struct rules *rules;
    struct witness witness;
    uint64_t before;     /* also all that was replaced by this moment; 0 for nothing */
    uint64_t between[2]; /* also all that neither of these moments shows, if it lies between */

    bool purge; /* erase the path's past instead, on every line */
    struct only only;

    struct snapshot_times disregarded; /* as if these were deleted */

    /* Appends the holds of higher layers. Also called under the write lock. May be NULL. */
    int (*gather)(void *context, struct reader *reader, bool purge, struct holds *holds);
    void *context;
    struct progress progress;
};

/* A fact about a name that stays, or a state of an inode that stands in for those that vanish. */
struct remnant {
    uint64_t change;
    const struct binding *binding;
    uint64_t target;
    uint64_t model; /* the inode that a stand-in takes its type and owner from; 0 for a name */
    uint64_t version;
    uint64_t previous;
    uint64_t folded;
    bool linked;
};

/* A state that a purge could not erase. */
struct leftover {
    enum hold_kind kind;
    const struct track *track;
    const struct state *state;
};

/* All zeroes is empty. */
struct cull {
    struct census census;
    struct holds holds;
    struct ARRAY(struct horizon) horizons;
    struct ARRAY(struct remnant) remnants; /* by change, with its names first and in order */
    struct ARRAY(struct leftover) leftovers;
    struct snapshot_times expired; /* scheduled snapshots, which are to be deleted first */
    uint64_t epoch;                /* of the history that it is about */
    bool drops;                    /* anything at all */
    uint64_t settings_until;       /* settings that were replaced by this moment go */
    uint64_t held;                 /* versions that only a hold keeps */
    uint64_t protected;            /* versions that only a minimum keeps */
};

/* For all changes up to the reader's head. -EBUSY if a purge would erase what a remote builds on.
 */
int cull_make(struct cull *cull, const struct pruning *pruning, struct reader *reader);
void cull_free(struct cull *cull);

/* These give -EAGAIN if the cull would take what is needed by now, and otherwise 0. */
int cull_check_changes(const struct cull *cull, const struct pruning *pruning,
                       struct reader *reader, uint64_t after);
int cull_check_holds(struct cull *cull, const struct pruning *pruning, struct reader *reader);

/* The newest change that has the age. */
int cull_horizon(struct cull *cull, const struct pruning *pruning, int64_t age, uint64_t *moment);

/* Whether the state is the one that a person would call a version of a file. */
bool state_is_version(const struct track *track, const struct state *state);

/* The steps. */
int cull_judge(struct cull *cull, const struct pruning *pruning, struct reader *reader);
int cull_erase(struct cull *cull, const struct pruning *pruning, struct reader *reader);
int cull_remains(struct cull *cull);
