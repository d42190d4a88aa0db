/* What the parts of the merge share. history/merge.h is for its callers. */
#pragma once

#include "history/graft.h"
#include "history/merge.h"

enum side {
    BASE,
    OURS,
    THEIRS,
    SIDES,
};

/* One file or directory, as each side has it. The three need not be one inode, nor all exist. */
struct trio {
    struct state states[SIDES];
    struct planned *result;
    bool their_content; /* they gave it content that the base does not have */
    bool our_content;
    const char *clash; /* why its sides cannot be made one, or NULL */

    /* For a directory. */
    bool loose;       /* the result has no name and no placement */
    size_t placement; /* its index plus one, or 0 */
};

/* A name that a result is to get, once all the names that go have gone. */
struct placement {
    struct trio *trio;
    struct trio *parent;
    enum side side; /* whose name it is */
    struct step step;
};

/* Names in one directory that are never mixed: a .git, or a database and its journals. */
struct unit {
    struct trio *parent;
    bool database;
    bool clashes; /* or else theirs replaces ours */
    char name[NAME_LIMIT + 1];
};

struct merging {
    const struct merge *merge;
    struct plan *plan;
    struct view views[SIDES];
    struct differences differences; /* from the base to theirs */

    struct ARRAY(struct trio *) trios;
    struct map by_side[SIDES];
    struct ARRAY(struct placement) placements;
    struct ARRAY(struct unit) units; /* those that take something from theirs */
    struct map frozen;               /* inodes of the base and of theirs that a unit decides on */
    struct map frozen_names;         /* hashes of the names that it decides on */
    size_t conflicts;
};

static inline bool trio_has(const struct trio *trio, enum side side)
{
    return state_exists(&trio->states[side]);
}

static inline uint64_t trio_ino(const struct trio *trio, enum side side)
{
    return trio_has(trio, side) ? trio->states[side].inode.ino : 0;
}

/* history/merge_match.c */

/* Makes a trio for everything that they changed. */
int merging_match(struct merging *merging);

/* The trio of an inode that the side has. */
int merging_trio(struct merging *merging, enum side side, uint64_t ino, struct trio **trio);

/* history/merge_units.c */

/* Finds the units that both sides changed, and freezes their inodes. */
int merging_find_units(struct merging *merging);
int merging_apply_units(struct merging *merging);

bool merging_is_frozen(const struct merging *merging, const struct trio *trio);
bool merging_names_unit(const struct merging *merging, struct step step);

/* history/merge_names.c */

/* Takes away the names that they took away, and queues those that they gave. */
int merging_plan_names(struct merging *merging, struct trio *trio);

/* Queues a name for a copy of something of theirs. */
int merging_queue_copy(struct merging *merging, struct trio *parent, struct step step,
                       const struct state *theirs, struct planned *copy);

/* Keeps the directories that are still needed, breaks cycles, and gives the queued names. */
int merging_place(struct merging *merging);

/* history/merge_clash.c */

/* Their side of a conflict. */
struct rival {
    struct planned *planned;
    uint64_t change;          /* the one that began their version */
    const struct state *base; /* what both sides come from, or NULL */
    const char *reason;
};

/* Theirs is to have a name that holds something else. */
int merging_collide(struct merging *merging, struct step step, struct rival rival);

/* Puts their side of a trio that has a clash beside ours. */
int merging_split(struct merging *merging, struct trio *trio);

/* Plans a directory of history/conflicts.h that is to stand in `parent`. */
int merging_new_marked(struct merging *merging, const struct trio *parent, bool bundle,
                       struct planned **directory);

static inline struct graft merging_graft(const struct merging *merging, enum graft_style style)
{
    return (struct graft){style,
                          .keep_times = merging->merge->keep_times || style != GRAFT_IN_PLACE};
}
