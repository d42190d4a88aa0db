/*
 * The history of a path, as rows: the versions of a file along its trail (volume/trail.h), or those
 * of everything that was in a directory at the time, together with renames, links and removals.
 */
#pragma once

#include "store/view.h"
#include "volume/caller.h"

enum effect {
    EFFECT_ADDED,
    EFFECT_CHANGED,
    EFFECT_RENAMED,
    EFFECT_LINKED,
    EFFECT_REMOVED,
};

/* It is valid during the call only. */
struct log_row {
    const struct change *change; /* of a version, its last */
    enum op op;                  /* of a version: create if it began so, write if it wrote */
    enum effect effect;
    const struct inode *inode; /* of what was removed, its last state */
    struct slice path;
    struct slice from; /* empty unless it was renamed from a name that the caller may see */
};

struct log_query {
    const struct caller *caller;
    struct slice path;
    /* Only rows with moments in (after, until]. Ranges that adjoin never share or miss a row. */
    uint64_t after;
    uint64_t until;
    bool writes; /* a row for each change, not for each version */

    /*
     * Both return as the callbacks of store/view.h do. `tick`, which may be NULL, is called for
     * each change that is looked at. Both may end the view's reader and begin it again.
     */
    int (*each)(void *context, const struct log_row *row);
    int (*tick)(void *context);
    void *context;
};

/* Newest first, as `view` sees it, and only the names that history/sight.h allows. */
int history_log(struct view view, const struct log_query *query);
