/* Plans that a name shall hold a file or a tree as some view has it. */
#pragma once

#include "history/plan.h"

enum graft_style {
    /* Files that are there keep their inodes where they can, and removed ones get theirs back. */
    GRAFT_IN_PLACE,
    /* Nothing that exists is touched. Inodes that the line lacks keep their numbers. */
    GRAFT_BESIDE,
    /* All is new, but for what the name itself holds. */
    GRAFT_COPY,
};

struct graft {
    enum graft_style style;
    bool keep_times; /* otherwise whatever changes gets the present as its mtime */
    bool skip_lost;  /* remark on what was dropped or damaged, and leave those names alone */
};

/* What the name held goes, with all below it. A NULL directory stands for the root itself. */
int graft_onto(struct plan *plan, struct graft graft, const struct state *source,
               struct planned *directory, struct slice name);

/* The same, for a tree that is to get its name from the caller. Not in place. */
int graft_loose(struct plan *plan, struct graft graft, const struct state *source,
                struct planned **top);

/* Removes the name, and all below it that is given no other place. */
int graft_remove(struct plan *plan, struct planned *directory, struct slice name);
