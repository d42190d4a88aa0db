/* What the parts of the log share. Listing stops at a result that is not 0. */
#pragma once

#include "history/log_events.h"
#include "history/sight.h"
#include "volume/trail.h"

struct numbers ARRAY(uint64_t);

/* A snapshot that no row has shown yet. */
struct mark {
    uint64_t moment;
    uint64_t ino;
    int64_t time;
};

struct log_walk {
    struct view view;
    const struct log_query *query;
    uint64_t until; /* the query's, within the view */
    struct trail trail;
    struct sight sight;

    /* The change that is being looked at, and the view just after it. */
    struct loaded loaded;
    struct view after;
    struct buffer path;
    struct buffer from;

    /* For log_change. */
    struct map versions; /* by inode, the version whose earlier changes need no rows */
    const struct stretch *stretch;
    struct buffer top; /* the path of `stretch` */

    /* For log_emit. */
    struct ARRAY(struct mark) marks; /* oldest first */
    struct buffer snapshots;
    struct buffer removed; /* the last removed directory that was looked into */
    uint64_t remover;      /* the process that removed it */
    uint64_t unharmed;     /* the moment before it began */
};

#define AUTO_LOG_WALK CLEANUP(log_walk_free) struct log_walk

/* The walk is to be freed even if this fails. */
int log_walk_start(struct log_walk *walk, struct view view, const struct log_query *query);
void log_walk_free(struct log_walk *walk);

int log_tick(const struct log_walk *walk);

/* Loads a change. Gives 1, or 0 if pruning has taken it or it is nobody's version. */
int log_load(struct log_walk *walk, uint64_t number);

/* Whether a state that the loaded change left counts as an edit for this query: 1 or 0. */
int log_counts(const struct log_walk *walk, const struct inode *state);

/*
 * Fills in the row for an event of the loaded change. Gives 1, or 0 if the caller may see nothing
 * of it. A move to a name that they may not see is a removal to them.
 */
int log_describe(struct log_walk *walk, struct event *event, struct log_row *row);

/* Finds the snapshots that log_emit is to show. */
int log_mark_snapshots(struct log_walk *walk);

/* Passes a row to the caller, unless a filter holds it back. */
int log_emit(struct log_walk *walk, struct log_row *row);

/* Lists all that one change did at or under the path. Versions need changes to come newest first.
 */
int log_change(struct log_walk *walk, uint64_t number);

/*
 * Appends, oldest first and perhaps with repeats, at least the changes up to `until` that concern
 * the path: those on other machines' lines, and with `own` those of the view's. -E2BIG if that
 * takes more than `budget` steps.
 */
int log_harvest(const struct log_walk *walk, uint64_t until, bool own, size_t budget,
                struct numbers *changes);

/* Takes the changes after `moment` off the end of a harvest, and lists them. */
int log_harvested(struct log_walk *walk, struct numbers *changes, uint64_t moment);

int log_file(struct log_walk *walk);
int log_tree(struct log_walk *walk);
