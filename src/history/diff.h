/*
 * The paths that differ between two views, as a person or `patch` wants them. The cost follows the
 * changes in between (history/differences.h), and for a single file not even that.
 */
#pragma once

#include "history/differences.h"
#include "history/effect.h"
#include "volume/caller.h"

/* One side of a row. Its state does not exist where the row adds or removes. */
struct diff_side {
    struct slice path;
    struct state state;
};

/* Two sides that both exist have the same type: a change of type is a removal and an addition. */
struct diff_row {
    enum effect effect;
    struct diff_side old;
    struct diff_side new;
    bool same_content;
    bool same_metadata;
};

struct diff_query {
    const struct caller *caller;
    struct slice paths[3]; /* what is at or under any of them counts; the first was asked about */
    bool
        whole_directories; /* a directory that moved is one row, and not one for each thing in it */

    /* As in history/log.h: `tick` may be NULL, and both may end the reader and begin it again. */
    int (*each)(void *context, const struct diff_row *row);
    int (*tick)(void *context);
    void *context;
};

/*
 * In the order of paths, and only the names that history/sight.h allows. Times alone make no
 * difference. A file counts as renamed only from a path that then holds nothing to one that held
 * nothing, so that no row depends on another.
 */
int history_diff(struct view before, struct view after, const struct diff_query *query);
