#include <sys/stat.h>

#include "history/log_walk.h"

static void walk_free(struct log_walk *walk)
{
    trail_free(&walk->trail);
    sight_free(&walk->sight);
    loaded_free(&walk->loaded);
    buffer_free(&walk->path);
    buffer_free(&walk->from);
}

int log_load(struct log_walk *walk, uint64_t number)
{
    const struct log_query *query = walk->query;
    TRY(query->tick ? query->tick(query->context) : 0);
    int result = timeline_load(walk->view.reader, number, &walk->loaded);
    return result == -ENOENT ? 0 : result < 0 ? result : 1;
}

int log_describe(struct log_walk *walk, struct event *event, struct log_row *row)
{
    const struct change *change = &walk->loaded.change;
    struct view after = view_at(walk->view, change->number);
    struct view before = view_at(after, change->number - 1);
    int shown = sight_path(&walk->sight, event->effect == EFFECT_REMOVED ? before : after,
                           &event->step, &walk->path);
    int from_shown = event->effect == EFFECT_RENAMED
                         ? sight_path(&walk->sight, before, &event->from, &walk->from)
                         : 0;
    TRY(shown);
    TRY(from_shown);
    if (!shown && !from_shown)
        return 0;
    enum op op = change->op;
    if (event->effect == EFFECT_CHANGED && !walk->query->writes)
        TRY(event_sum_up(after, event, &op));
    *row = (struct log_row){change, op, shown ? event->effect : EFFECT_REMOVED, &event->inode,
                            .path = buffer_slice(shown ? &walk->path : &walk->from)};
    if (shown && from_shown)
        row->from = buffer_slice(&walk->from);
    return 1;
}

/* Whether the last thing that the path held is a directory. */
static int is_tree(const struct trail *trail)
{
    struct holding last;
    TRY(trail_last(trail, &last));
    return S_ISDIR(last.inode.mode);
}

int history_log(struct view view, const struct log_query *query)
{
    CLEANUP(walk_free)
    struct log_walk walk = {view, query, min_u64(query->until, view.moment),
                            .sight = {query->caller, query->path}};
    TRY(trail_find(view, query->path, WHOLE_TRAIL, &walk.trail));
    if (walk.trail.stretches.count == 0)
        return 0;
    int tree = is_tree(&walk.trail);
    TRY(tree);
    return tree ? log_tree(&walk) : log_file(&walk);
}
