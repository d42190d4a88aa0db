/* The rows of one change, found from its facts. */
#include <sys/stat.h>

#include "base/error.h"
#include "history/log_walk.h"

/* Whether a path of that moment is at or under the query's, by the name that this had then. */
static int is_inside(struct log_walk *walk, struct slice path, uint64_t moment)
{
    const struct trail *trail = &walk->trail;
    if (path_within(path, walk->query->path))
        return 1;
    const struct stretch *stretch = trail_stretch_at(trail, moment);
    if (stretch && stretch != walk->stretch) {
        TRY(path_of(view_at(trail->view, moment), stretch->step.directory, &walk->top));
        put_path_name(&walk->top, slice_text(stretch->step.name));
        TRY(buffer_status(&walk->top));
        walk->stretch = stretch;
    }
    return stretch && path_within(path, buffer_slice(&walk->top));
}

static int list(struct log_walk *walk, struct event *event, bool *listed)
{
    struct log_row row;
    int shown = log_describe(walk, event, &row);
    if (shown <= 0)
        return shown;
    uint64_t change = walk->after.moment;
    shown = is_inside(walk, row.path, change - (row.effect == EFFECT_REMOVED));
    if (shown == 0 && row.from.size)
        shown = is_inside(walk, row.from, change - 1);
    *listed = shown > 0;
    return shown > 0 ? log_emit(walk, &row) : shown;
}

/* Whether the state needs no row, because a later one stands for its version. */
static int is_summed_up(struct log_walk *walk, const struct inode *state)
{
    if (walk->query->writes || !S_ISREG(state->mode))
        return 0;
    const struct map_slot *slot = map_find(&walk->versions, state->ino);
    int summed = slot && slot->number == state->version;
    if (!summed && (slot || walk->until < walk->view.moment))
        summed = state_is_continued(view_at(walk->after, walk->view.moment), state);
    if (state->version == state->change)
        map_remove(&walk->versions, state->ino);
    else
        TRY(map_put_number(&walk->versions, state->ino, state->version));
    return summed;
}

static int list_name(struct log_walk *walk, const struct fact *fact)
{
    struct view after = walk->after;
    struct step step = step_of(fact->ino, fact->name);
    struct entry entry;
    TRY(or_absent(view_lookup(after, fact->ino, fact->name, &entry)));
    if (entry.change != after.moment)
        return 0;
    struct event event;
    int found = fact->target ? event_of_arrival(after, &step, &event)
                             : event_of_departure(after, &step, &event);
    if (found <= 0 || (!fact->target && event.effect == EFFECT_RENAMED))
        return found < 0 ? found : 0;
    int summed = event.effect == EFFECT_ADDED ? is_summed_up(walk, &event.inode) : 0;
    TRY(summed);
    bool listed = false;
    return summed ? 0 : list(walk, &event, &listed);
}

/* The row has the first of the file's names that is in the tree. */
static int list_state(struct log_walk *walk, const struct fact *fact)
{
    struct view after = walk->after;
    struct event event = {.effect = EFFECT_CHANGED, .inode = fact->inode};
    event.inode.change = after.moment;
    int edit = log_counts(walk, &event.inode);
    enum op op = walk->loaded.change.op;
    /* What happens to a file's names parts its rows, even within a version. */
    if (edit == 0 && fact->inode.previous && (op < OP_WRITE || op > OP_REMOVEXATTR))
        map_remove(&walk->versions, fact->ino);
    if (edit <= 0)
        return edit;
    int summed = is_summed_up(walk, &event.inode);
    if (summed)
        return summed < 0 ? summed : 0;
    AUTO_ARRAY struct steps names = {0};
    TRY(fact->ino == ROOT_INO ? array_push(&names, event.step)
                              : path_names(after, fact->ino, &names));
    int result = 0;
    bool listed = false;
    for (size_t i = 0; i < names.count && result == 0 && !listed; i++) {
        struct entry entry = {0};
        event.effect = EFFECT_CHANGED;
        event.step = names.items[i];
        if (event.step.directory)
            TRY(view_lookup(after, event.step.directory, slice_text(event.step.name), &entry));
        if (entry.change == after.moment) /* the row of the name tells of this too */
            return 0;
        result = list(walk, &event, &listed);
    }
    return result;
}

int log_change(struct log_walk *walk, uint64_t number)
{
    int found = log_load(walk, number);
    if (found <= 0)
        return found;
    const struct change *change = &walk->loaded.change;
    bool is_mirror = change->op == OP_EXCHANGE; /* its second name tells of both */
    int result = 0;
    for (struct facts facts = facts_of(change); result == 0 && facts_next(&facts);) {
        if (facts.fact.kind == FACT_INODE) {
            result = list_state(walk, &facts.fact);
        } else if (facts.fact.kind == FACT_NAME) {
            result = is_mirror ? 0 : list_name(walk, &facts.fact);
            is_mirror = false;
        }
    }
    return result;
}
