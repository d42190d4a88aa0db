#include <sys/stat.h>

#include "base/error.h"
#include "history/log_walk.h"

int log_walk_start(struct log_walk *walk, struct view view, const struct log_query *query)
{
    *walk = (struct log_walk){view, query, min_u64(query->until, view.moment),
                              .sight = {query->caller, query->path}};
    return trail_find(view, query->path, WHOLE_TRAIL, &walk->trail);
}

void log_walk_free(struct log_walk *walk)
{
    trail_free(&walk->trail);
    sight_free(&walk->sight);
    loaded_free(&walk->loaded);
    buffer_free(&walk->path);
    buffer_free(&walk->from);
    map_free(&walk->versions);
    buffer_free(&walk->top);
    free(walk->marks.items);
    buffer_free(&walk->snapshots);
    buffer_free(&walk->removed);
}

int log_tick(const struct log_walk *walk)
{
    return walk->query->tick ? walk->query->tick(walk->query->context) : 0;
}

int log_load(struct log_walk *walk, uint64_t number)
{
    TRY(log_tick(walk));
    int result = timeline_load(walk->view.reader, number, &walk->loaded);
    if (result < 0)
        return or_absent(result);
    const struct change *change = &walk->loaded.change;
    bool is_foreign = walk->view.line == MAIN_LINE && change->line != MAIN_LINE;
    walk->after = view_of(walk->view.reader, is_foreign ? change->line : walk->view.line, number);
    return !is_foreign || change->op != OP_SYNC;
}

int log_counts(const struct log_walk *walk, const struct inode *state)
{
    enum op op = walk->loaded.change.op;
    int idle = walk->query->writes ? 0 : state_is_idle(walk->after, op, state);
    TRY(idle);
    return idle ? 0 : state_is_edit(walk->after, op, state);
}

int log_describe(struct log_walk *walk, struct event *event, struct log_row *row)
{
    const struct change *change = &walk->loaded.change;
    struct view after = walk->after;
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

int history_log(struct view view, const struct log_query *query)
{
    AUTO_LOG_WALK walk;
    TRY(log_walk_start(&walk, view, query));
    TRY(log_mark_snapshots(&walk));
    struct holding last = {0};
    TRY(or_absent(trail_last(&walk.trail, &last)));
    return S_ISDIR(last.inode.mode) ? log_tree(&walk) : log_file(&walk);
}
