#include "history/log_events.h"

#include <sys/stat.h>

#include "base/clock.h"
#include "base/error.h"
#include "history/differences.h"
#include "store/timeline.h"

/* Looks for a name that one change gave to an inode, or took from it. */
struct link_search {
    uint64_t change;
    bool present;
    struct step *step;
};

static int match_link(void *context, const struct link *link)
{
    const struct link_search *search = context;
    if (link->change != search->change || link->present != search->present)
        return 0;
    *search->step = step_of(link->directory, link->name);
    return 1;
}

static int find_link(struct view after, uint64_t ino, bool present, struct step *step)
{
    return view_links(after, ino, match_link, &(struct link_search){after.moment, present, step});
}

/* 1 if the name holds something, with its state. Damage or pruning may have left only the type. */
static int find_held(struct view view, const struct step *step, struct entry *entry,
                     struct inode *inode)
{
    int result = view_lookup(view, step->directory, slice_text(step->name), entry);
    if (result < 0)
        return or_absent(result);
    result = view_inode(view, entry->target, inode);
    if (result == -ENOENT)
        *inode = (struct inode){.ino = entry->target, .mode = entry->type, .dropped = true};
    return result < 0 && result != -ENOENT ? result : 1;
}

static int is_in_tree(struct view view, uint64_t ino)
{
    AUTO_ARRAY struct steps steps = {0};
    int result = path_climb(view, ino, &steps);
    return result == -ENOENT ? 0 : result < 0 ? result : 1;
}

int event_of_arrival(struct view after, const struct step *step, struct event *event)
{
    struct entry entry;
    int found = find_held(after, step, &entry, &event->inode);
    if (found <= 0)
        return found;
    event->step = event->from = *step;
    struct view before = view_at(after, after.moment - 1);
    int existed = event->inode.previous || event->inode.change != after.moment
                      ? is_in_tree(before, entry.target)
                      : 0;
    TRY(existed);
    int moved = existed && entry.change == after.moment
                    ? find_link(after, entry.target, false, &event->from)
                    : existed;
    TRY(moved);
    event->effect = moved ? EFFECT_RENAMED : existed ? EFFECT_LINKED : EFFECT_ADDED;
    return 1;
}

int event_of_departure(struct view after, const struct step *step, struct event *event)
{
    struct entry entry;
    int found = find_held(view_at(after, after.moment - 1), step, &entry, &event->inode);
    if (found <= 0)
        return found;
    uint64_t ino = entry.target;
    event->step = event->from = *step;
    TRY(or_absent(view_lookup(after, step->directory, slice_text(step->name), &entry)));
    int moved = entry.target == ino ? is_in_tree(after, step->directory)
                                    : find_link(after, ino, true, &event->step);
    TRY(moved);
    event->effect = moved ? EFFECT_RENAMED : EFFECT_REMOVED;
    TRY(moved ? find_held(after, &event->step, &entry, &event->inode) : 0);
    return 1;
}

static int read_states(struct view view, const struct inode *state, struct state *old,
                       struct state *new)
{
    *new = (struct state){view_at(view, state->change), *state};
    return state_read(view_at(view, state->change - 1), state->ino, old);
}

int state_is_edit(struct view view, enum op op, const struct inode *state)
{
    if (op >= OP_WRITE && op <= OP_REMOVEXATTR)
        return 1;
    /* Of a file the op tells too little: pruning leaves its states in changes of any kind. */
    if (S_ISDIR(state->mode) && op >= OP_CREATE && op < OP_WRITE)
        return 0;
    struct state old;
    struct state new;
    TRY(read_states(view, state, &old, &new));
    if (!old.inode.change)
        return 0;
    if (!S_ISDIR(state->mode))
        return state->version != old.inode.version || state->dropped != old.inode.dropped;
    int same = states_same_metadata(&old, &new);
    return same < 0 ? same : !same;
}

int state_is_idle(struct view view, enum op op, const struct inode *state)
{
    if (op < OP_CHMOD || op > OP_REMOVEXATTR || state->version == state->change || state->dropped)
        return 0;
    struct state old;
    struct state new;
    TRY(read_states(view, state, &old, &new));
    if (old.inode.version != state->version || !timespec_equal(old.inode.mtime, state->mtime))
        return 0;
    return states_same_metadata(&old, &new);
}

static int op_of(struct reader *reader, uint64_t number, enum op *op)
{
    AUTO_LOADED loaded = {0};
    int result = timeline_load(reader, number, &loaded);
    *op = result == 0 ? loaded.change.op : OP_PRUNE;
    return or_absent(result);
}

/* Replaces a state with the one after it; 0 if it is the newest, or else 1. */
static int advance(struct view view, struct inode *state)
{
    uint64_t change = state->change;
    TRY(view_inode(view, state->ino, state));
    for (uint64_t low = change; state->change > low + 1 && state->previous != change;) {
        uint64_t middle = low + (state->change - low) / 2;
        struct inode found;
        TRY(view_inode(view_at(view, middle), state->ino, &found));
        if (found.change == change)
            low = middle;
        else
            *state = found;
    }
    return state->change > change;
}

int state_is_continued(struct view view, const struct inode *state)
{
    struct inode next = *state;
    enum op op = OP_END;
    for (int idle = 1; idle;) {
        int found = advance(view, &next);
        if (found <= 0 || next.version != state->version)
            return found < 0 ? found : 0;
        TRY(op_of(view.reader, next.change, &op));
        idle = state_is_idle(view, op, &next);
        TRY(idle);
    }
    return state_is_edit(view, op, &next);
}

static int began_by_creating(struct view after, const struct event *event)
{
    struct entry entry = {0};
    int result = view_lookup(after, event->step.directory, slice_text(event->step.name), &entry);
    if (result < 0 || entry.change != event->inode.version)
        return or_absent(result);
    enum op first;
    TRY(op_of(after.reader, entry.change, &first));
    return first == OP_CREATE;
}

int event_sum_up(struct view after, struct event *event, enum op *op)
{
    struct inode state = event->inode;
    if (state.version == state.change || !S_ISREG(state.mode))
        return 0;
    int created = began_by_creating(after, event);
    TRY(created);
    if (created) {
        event->effect = EFFECT_ADDED;
        *op = OP_CREATE;
        return 0;
    }
    for (enum op earlier = *op; earlier != OP_WRITE && earlier != OP_COPY;) {
        int result = view_inode(view_at(after, state.change - 1), state.ino, &state);
        if (result < 0 || state.version != event->inode.version)
            return or_absent(result);
        TRY(op_of(after.reader, state.change, &earlier));
    }
    *op = OP_WRITE;
    return 0;
}
