/* The last step of a row: the filters, and the snapshots that stand above it. */
#include <sys/stat.h>

#include "history/grep.h"
#include "history/log_walk.h"
#include "store/content.h"
#include "volume/access.h"
#include "volume/labels.h"
#include "volume/machines.h"

static int mark_snapshot(void *context, const struct snapshot *snapshot)
{
    struct log_walk *walk = context;
    struct slice path = walk->query->path;
    if (snapshot->scheduled || snapshot->line != walk->view.line ||
        snapshot->moment <= walk->query->after || snapshot->moment > walk->until ||
        !(path_within(path, snapshot->path) || path_within(snapshot->path, path)))
        return 0;
    return array_push(&walk->marks, (struct mark){snapshot->moment, snapshot->ino, snapshot->time});
}

static int compare_marks(const void *first, const void *second)
{
    const struct mark *a = first;
    const struct mark *b = second;
    int order = compare_u64(a->moment, b->moment);
    return order ? order : (a->time > b->time) - (a->time < b->time);
}

int log_mark_snapshots(struct log_walk *walk)
{
    TRY(snapshots_each(view_at(walk->view, PRESENT), mark_snapshot, walk));
    array_sort(&walk->marks, compare_marks);
    return 0;
}

static int name_snapshot(struct log_walk *walk, const struct mark *mark)
{
    struct snapshot snapshot = {0};
    int result = access_check(view_at(walk->view, mark->moment), mark->ino, walk->query->caller, 0);
    if (result == 0)
        result = snapshot_by_time(view_at(walk->view, PRESENT), mark->time, &snapshot);
    if (result < 0)
        return result == -EACCES || result == -ENOENT ? 0 : result;
    if (snapshot.name.size)
        put_bytes(&walk->snapshots, snapshot.name);
    else
        put_snapshot_time(&walk->snapshots, snapshot.time);
    put_u8(&walk->snapshots, 0);
    return buffer_status(&walk->snapshots);
}

/* A snapshot of this line holds no version of another machine's. */
static int name_snapshots(struct log_walk *walk, struct log_row *row)
{
    buffer_clear(&walk->snapshots);
    while (walk->after.line == walk->view.line && walk->marks.count &&
           walk->marks.items[walk->marks.count - 1].moment >= row->change->number)
        TRY(name_snapshot(walk, &walk->marks.items[--walk->marks.count]));
    row->snapshots = buffer_slice(&walk->snapshots);
    return 0;
}

/* Whether the row's path has held nothing ever since. */
static int is_gone_for_good(const struct log_walk *walk, const struct log_row *row)
{
    if (row->effect != EFFECT_REMOVED)
        return 0;
    AUTO_TRAIL trail = {0};
    struct holding last = {0};
    TRY(trail_find(walk->view, row->path, 0, &trail));
    int result = trail_last(&trail, &last);
    TRY(or_absent(result));
    /* What another machine removed is listed where the sync removed it here, if it ever was here.
     */
    return walk->after.line == walk->view.line ? last.moment + 1 == row->change->number
                                               : result == -ENOENT;
}

/* The number of another machine's change leads to that machine's line, and so do no others. */
static int step_back_to_line(struct view view, uint64_t *moment)
{
    for (;; --*moment) {
        struct view named = view_of(view.reader, MAIN_LINE, *moment);
        TRY(view_follow_arrival(&named));
        if (named.line == view.line || *moment <= max_u64(view.line, 1))
            return 0;
    }
}

/* Where one process removed a tree, the moment found for its top serves for all in it. */
static int find_before(struct log_walk *walk, struct log_row *row)
{
    const struct change *change = row->change;
    row->before = change->number - 1;
    if (change->op == OP_RMDIR) {
        if (walk->remover != change->actor.pid || walk->unharmed > row->before ||
            !path_within(row->path, buffer_slice(&walk->removed))) {
            TRY(trail_before_removal(walk->after, row->inode->ino, change, &walk->unharmed));
            TRY(buffer_set(&walk->removed, row->path));
            walk->remover = change->actor.pid;
        }
        row->before = walk->unharmed;
    }
    bool is_clone = walk->view.line != MAIN_LINE;
    return is_clone ? 0 : step_back_to_line(walk->after, &row->before);
}

static int tick(const void *walk)
{
    return log_tick(walk);
}

static int holds_text(const struct log_walk *walk, const struct log_row *row)
{
    bool is_removal = row->effect == EFFECT_REMOVED;
    if (!S_ISREG(row->inode->mode) || inode_check_content(row->inode) < 0 ||
        (is_removal && !walk->query->deleted))
        return 0;
    struct view view = view_at(walk->after, row->change->number - is_removal);
    int result = access_check(view, row->inode->ino, walk->query->caller, R_OK);
    if (result < 0)
        return result == -EACCES ? 0 : result;
    return grep_file(view, row->inode, walk->query->grep, tick, walk);
}

int log_emit(struct log_walk *walk, struct log_row *row)
{
    const struct log_query *query = walk->query;
    TRY(name_snapshots(walk, row));
    int wanted = query->deleted ? is_gone_for_good(walk, row) : 1;
    if (wanted > 0 && query->grep.size)
        wanted = holds_text(walk, row);
    if (wanted <= 0)
        return wanted;
    if (query->deleted) {
        row->snapshots = NO_DATA;
        TRY(find_before(walk, row));
    }
    return query->each(query->context, row);
}
