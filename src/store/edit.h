/*
 * Making one change:
 *
 *     AUTO_EDIT edit;
 *     TRY(edit_begin(&edit, store, line, OP_WRITE, actor));
 *     … read through edit.view, and state facts …
 *     return edit_commit(&edit, data);
 *
 * An edit holds the store's write lock until it ends, so what it reads stays true, and every other
 * writer waits. Its own facts do not show in its view. Ending without a commit changes nothing.
 * The facts must keep to the rules in store/change.h, and to those of a sound tree: link counts and
 * directory sizes match the names, and whatever has a name, range or attribute fact about it also
 * has an inode fact.
 */
#pragma once

#include "store/store.h"

struct edit {
    struct store *store;
    struct reader reader;
    struct view view;     /* the present of the line */
    struct change change; /* until the first fact, the caller may set its op, times and range */
    struct timespec now;  /* the change's time */
    bool started;         /* a fact has been stated */
    bool unreadable;      /* it writes into a state that was dropped */
};

#define AUTO_EDIT CLEANUP(edit_end) struct edit

/* -EROFS if the store has failed. The edit must be ended in either case. */
int edit_begin(struct edit *edit, struct store *store, uint64_t line, enum op op,
               const struct actor *actor);

/* After a commit, starts the next change with the same op and actor, and lets no writer between. */
int edit_again(struct edit *edit);

/* Lets go of the lock. It may be called again. */
void edit_end(struct edit *edit);

/*
 * Pass a state that was read from the edit's view and then altered, or one whose derived fields are
 * zero for a new inode. Set its `version` to the change's number to start a new version.
 */
void edit_inode(struct edit *edit, const struct inode *inode);

/* Target 0 removes the name. */
void edit_name(struct edit *edit, uint64_t directory, struct slice name, uint64_t target,
               uint32_t mode);

/* A piece of the change's own data has the address OWN_BLOB. */
void edit_range(struct edit *edit, uint64_t ino, struct piece piece);

/* Makes a hole of what a file loses when it shrinks from `old_size` to `size`. */
void edit_shrink(struct edit *edit, uint64_t ino, uint64_t old_size, uint64_t size);

/* A NULL value removes. */
void edit_attribute(struct edit *edit, uint64_t ino, struct slice name, const struct slice *value);
void edit_setting(struct edit *edit, struct slice name, const struct slice *value);

/* Starts a line, whose id is the change's number. */
void edit_line(struct edit *edit, uint64_t parent, uint64_t fork);

void edit_fact(struct edit *edit, const struct fact *fact);

#define NO_DATA slice_of(NULL, 0)

/*
 * On success the operating system has the change, and readers see it. `data` has at most
 * RECORD_DATA_LIMIT bytes. -E2BIG if the facts take more than RECORD_BODY_LIMIT. -ENOSPC if it
 * would take the reserve of store/room.h, and -ENODATA if it writes into a dropped state.
 */
int edit_commit(struct edit *edit, struct slice data);
