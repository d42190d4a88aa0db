/* Whether the names and inodes of a moment make a sound tree, and making them one. */
#pragma once

#include "store/progress.h"
#include "volume/path.h"
#include "volume/volume.h"

enum tree_flaw_kind {
    TREE_NO_ROOT,
    TREE_DANGLING,    /* the name leads to nothing, to something removed, or to another type */
    TREE_SECOND_NAME, /* of a directory, which may make a cycle */
    TREE_ORPHAN,      /* it was never removed, yet no path leads to it; what is below it is fine */
    TREE_MISCOUNT,    /* its links, its size or its stored bytes are not what there is */
};

struct tree_flaw {
    enum tree_flaw_kind kind;
    uint64_t ino;
    struct step step; /* for the two kinds that are about a name */
};

/* Any line and moment. `progress` may be NULL. It takes about 100 bytes of memory for each inode.
 */
typedef int (*tree_flaw_fn)(void *context, const struct tree_flaw *flaw);
int check_tree(struct view view, const struct progress *progress, tree_flaw_fn each, void *context);

/*
 * Makes the present of a line sound, with changes of OP_REPAIR. It removes no inode: orphans get a
 * name in lost+found, at the root.
 */
int repair_tree(struct volume *volume, uint64_t line, const struct caller *caller,
                const struct progress *progress);
