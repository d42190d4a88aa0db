/*
 * The history of a path, as rows: the versions of a file along its trail (volume/trail.h), or those
 * of everything that was in a directory at the time, together with renames, links and removals.
 * The log of the main line also has the versions that other machines made (volume/machines.h).
 */
#pragma once

#include "history/commands.h"
#include "history/effect.h"
#include "volume/caller.h"

/* It is valid during the call only. */
struct log_row {
    const struct change *change; /* of a version, its last */
    enum op op;                  /* of a version: create if it began so, write if it wrote */
    enum effect effect;
    const struct inode *inode; /* of what was removed, its last state */
    struct slice path;
    struct slice from; /* empty unless it was renamed from a name that the caller may see */
    uint64_t before;   /* in a log of what is deleted, a moment that still has it whole */
    /* What names the snapshots between this row and the one above it, each ending with a zero. */
    struct slice snapshots;
};

struct log_query {
    const struct caller *caller;
    struct slice path;
    /* Only rows with moments in (after, until]. Ranges that adjoin never share or miss a row. */
    uint64_t after;
    uint64_t until;
    bool writes;       /* a row for each change, not for each version */
    bool deleted;      /* only the last removal of each path that now holds nothing */
    struct slice grep; /* if not empty, only files that hold it and that the caller may read */

    /*
     * Both return as the callbacks of store/view.h do. `tick`, which may be NULL, is called between
     * small steps of the work. Both may end the view's reader and begin it again.
     */
    int (*each)(void *context, const struct log_row *row);
    int (*tick)(void *context);
    void *context;
};

/* Newest first, as `view` sees it, and only the names that history/sight.h allows. */
int history_log(struct view view, const struct log_query *query);

/* A command, and what it did under the path as far as the caller may see. */
struct log_command {
    const struct past_command *command;
    uint64_t files;    /* how many it touched */
    uint64_t ops;      /* bit 1 << op for each */
    struct slice path; /* the deepest that holds them all */
    bool is_directory;
};

/*
 * The commands with a change under the query's path in its range, the one that ended last first.
 * The query's `each` and its filters do not count. Here no callback may end the reader.
 */
typedef int (*log_command_fn)(void *context, const struct log_command *command);
int history_log_commands(struct view view, const struct log_query *query, log_command_fn each);
