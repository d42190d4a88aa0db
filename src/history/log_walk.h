/* What the log of a file and the log of a tree share. */
#pragma once

#include "history/log_events.h"
#include "history/sight.h"
#include "store/timeline.h"
#include "volume/trail.h"

struct log_walk {
    struct view view;
    const struct log_query *query;
    uint64_t until; /* the query's, within the view */
    struct trail trail;
    struct sight sight;
    struct loaded loaded; /* the change that is being looked at */
    struct buffer path;
    struct buffer from;
};

/* Ticks, and loads a change. Gives 1, or 0 if pruning has taken it. */
int log_load(struct log_walk *walk, uint64_t number);

/*
 * Fills in the row for an event of the loaded change. Gives 1, or 0 if the caller may see nothing
 * of it. A move to a name that they may not see is a removal to them.
 */
int log_describe(struct log_walk *walk, struct event *event, struct log_row *row);

int log_file(struct log_walk *walk);
int log_tree(struct log_walk *walk);
