/*
 * One pass of the follower, which takes the files from the base to the goal. It compares states and
 * replays nothing, so what came and went in between costs nothing, and a pass that was cut short
 * is finished by running it again. No step leaves the only copy of anything in the staging folder.
 */
#pragma once

#include "base/worker.h"
#include "plain/metadata.h"
#include "volume/path.h"

/* A name whose target is to change. */
struct turn {
    uint64_t directory;
    char *name;
    uint64_t old; /* 0 for nothing; the same as `new` if the file must be made afresh */
    uint64_t new;
    uint32_t old_type;
    uint32_t new_type;
    size_t depth; /* of a directory's turn */
    bool done;
    bool drafted; /* the staging folder has its file, without the metadata */
    int failure;  /* why its file could not be staged, or 0 */
};

struct stretch {
    uint64_t ino;
    uint64_t from;
    uint64_t to;
};

/* What the pass knows of an inode. */
enum {
    MARK_CHANGED = 1,
    MARK_OLD = 2,      /* it was in the tree at the base */
    MARK_OWED = 4,     /* the files may lack it even so */
    MARK_WANTED = 8,   /* a turn gives it a name */
    MARK_STAGED = 16,  /* the staging folder has it */
    MARK_FAILED = 32,  /* some name of it could not be made */
    MARK_ENTERED = 64, /* a directory whose entries this or the cut-short run may have changed */
    MARK_MADE = 128,   /* a directory that the pass has made, or found in its place */
    MARK_FRESH = 256,  /* one that it has made itself */
};

#define UNSYNCED_LIMIT 32

struct pass {
    struct copy *copy;
    uint64_t base;
    uint64_t goal;
    bool resumed;
    bool early; /* a scan may come after the goal, so another pass follows at once */

    struct ARRAY(struct turn) turns;
    struct ARRAY(struct stretch) stretches; /* of old files that have changed, in order */
    struct map marks;

    struct map places; /* the steps to the directories that are not where the base has them */
    struct node current;
    uint64_t current_ino;
    struct node staging;
    struct worker flusher; /* uses `staging`, until pass_sync */
    int unsynced[UNSYNCED_LIMIT];
    size_t unsynced_count; /* above the limit, the whole file system is synced */
};

/* plain/plan.c: fills in the turns, stretches and marks. */
int pass_plan(struct pass *pass);

/* Adds a turn that gives a name the inode that it holds at the goal. */
int pass_add_turn(struct pass *pass, uint64_t directory, struct slice name);

/* plain/pass.c: what the steps share. */

void pass_free(struct pass *pass);

unsigned pass_marks(const struct pass *pass, uint64_t ino);
int pass_mark(struct pass *pass, uint64_t ino, unsigned marks);

/* Appends the inodes that have any of `marks`, in order. */
int pass_list(const struct pass *pass, unsigned marks, struct numbers *inos);

/* For messages: the path of a name in a directory, as of a moment. */
int pass_path(struct pass *pass, uint64_t moment, uint64_t directory, const char *name,
              struct buffer *path);

/* Where a directory is now. -ENOENT if it is nowhere. */
int pass_place(struct pass *pass, uint64_t ino, struct step *step);

/* A step with directory 0 is nowhere. */
int pass_set_place(struct pass *pass, uint64_t ino, struct step step);

/* Opens a directory. With `make`, it and its parents are made if the user has removed them. */
int pass_open(struct pass *pass, uint64_t ino, bool make, struct node *directory);

/* The same into pass->current, which stays open for the next call. */
int pass_visit(struct pass *pass, uint64_t ino, bool make);

/* Must come before any change to a directory's entries. */
int pass_alter(struct pass *pass, uint64_t ino, struct node *directory);

/* Makes a directory, or takes the one that is there. */
int pass_make_directory(struct pass *pass, uint64_t parent_ino, struct node *parent,
                        const char *name, uint64_t ino);

/* Renames what the user has put in the way, to STEM.conflict-N, for a scan to read in. */
int pass_set_aside(struct pass *pass, uint64_t ino, struct node *directory, const char *name,
                   const char *stem);

/* Opens pass->staging, which is empty the first time. */
int pass_open_staging(struct pass *pass);
int pass_remove_staging(struct pass *pass);

/* Adds a node to those that pass_sync makes durable. */
void pass_will_sync(struct pass *pass, const struct node *node);
int pass_sync(struct pass *pass);

/* The failure for which an inode should keep a name that it has lost, or 0. */
int pass_kept_for(const struct pass *pass, uint64_t ino);

/* Notes that a name cannot be given to `ino`, or taken if that is 0. Local failures give 0. */
int pass_give_up(struct pass *pass, const struct turn *turn, uint64_t ino, int result);

/* plain/pass_files.c: all that is not a directory. In the order of the pass: */

/* Removes the names of files that get no new one. */
int files_clear(struct pass *pass);

/* Changes files in place, and links those that get new names into the staging folder. */
int files_refresh(struct pass *pass);

/* Removes the files whose names become directories. */
int files_make_way(struct pass *pass);

/* plain/pass_drafting.c: writes some new files ahead. The turns must be in order of `new`. */
int files_draft(struct pass *pass);

/* plain/pass_placing.c: gives files their new names. */
int files_place(struct pass *pass);

/* Removes the names that files have moved from. */
int files_sweep(struct pass *pass);

/* What a file is called in the staging folder. */
struct staged_name {
    char text[20];
};

struct staged_name staged_name(uint64_t ino);

/* Which of an inode's states a plain file holds. */
enum holding {
    HOLDS_OTHER, /* the user's bytes */
    HOLDS_BASE,
    HOLDS_GOAL,
    HOLDS_BETWEEN,
};

struct verdict {
    enum holding holding;
    bool fits; /* the stamp says so, and so vouches for the metadata too */
    unsigned lacks;
    struct state old;
    struct state new;
};

int files_judge(struct pass *pass, struct node *node, uint64_t ino, struct verdict *verdict);

/*
 * Whether the store has all that the node at a turn's name holds: 1 or 0. `old` is the verdict for
 * the turn's old inode.
 */
int files_can_spare(struct pass *pass, struct node *node, const struct turn *turn,
                    struct verdict *old);

/* Renews a stamp that fitted, after a link to the node was made or removed. */
int files_restamp(struct pass *pass, struct node *node, const struct verdict *verdict);

/* plain/pass_directories.c. In the order of the pass: */

/* Finds how far the moves of a pass that was cut short had got. */
int directories_locate(struct pass *pass);

int directories_place(struct pass *pass);
int directories_remove(struct pass *pass);
int directories_dress(struct pass *pass);

/* Renames a directory that is in the way, within its parent, until its own turn. */
int directories_park(struct pass *pass, const struct turn *turn, struct node *parent);

/* plain/pass_leftovers.c */

/* Removes those whose names are wanted for something else, or else the others. */
int leftovers_remove(struct pass *pass, bool in_the_way);

/* The failure that has kept a leftover at the turn's name in this pass, or 0. */
int leftovers_block(const struct pass *pass, const struct turn *turn);

/* The same for any name in a directory, or with 0 anywhere. */
int leftovers_within(const struct pass *pass, uint64_t directory);

/* Drops the notes of the names that are now right. The files must be durable. */
int leftovers_settle(struct pass *pass);

/* plain/rescue.c: both sides have changed a name. */

#define RESCUER "yore-conflict" /* the program of its changes, which the files do not hold yet */

enum rescue {
    RESCUE_SAVED,  /* the node is in the name's history, and may be replaced */
    RESCUE_WON,    /* the node is the name's present, and stays */
    RESCUE_UNABLE, /* it has to be set aside */
};

int rescue(struct pass *pass, const struct turn *turn, struct node *node, enum rescue *outcome);
