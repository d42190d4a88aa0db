/* The log of a file. It goes from state to state along the trail, and looks at no other change. */
#include "history/log_walk.h"

struct file_walk {
    struct log_walk *walk;
    const struct stretch *stretch;
    uint64_t moment;   /* all after it has been listed */
    uint64_t arrival;  /* the change of the last arrival that was listed */
    uint64_t version;  /* the one whose row was the last, while its changes are passed over */
    bool is_uncertain; /* a change after `moment` may continue the version that is there */
};

static int list(struct log_walk *walk, struct event *event)
{
    struct log_row row;
    int shown = log_describe(walk, event, &row);
    return shown > 0 ? walk->query->each(walk->query->context, &row) : shown;
}

/* Whether the state needs no row, because a later one stands for its version. */
static int is_summed_up(struct file_walk *file, const struct inode *state)
{
    bool uncertain = file->is_uncertain;
    file->is_uncertain = false;
    if (file->walk->query->writes)
        return 0;
    return uncertain ? state_is_continued(file->walk->view, state)
                     : state->version == file->version;
}

static int list_departure(struct file_walk *file, uint64_t change)
{
    struct log_walk *walk = file->walk;
    if (change == file->arrival || change > walk->until || change <= walk->query->after)
        return 0;
    struct event event;
    int found = log_load(walk, change);
    if (found > 0)
        found = event_of_departure(view_at(walk->view, change), &file->stretch->step, &event);
    return found > 0 ? list(walk, &event) : found;
}

static int list_arrival(struct file_walk *file, uint64_t change)
{
    struct log_walk *walk = file->walk;
    struct event event;
    int found = log_load(walk, change);
    if (found > 0)
        found = event_of_arrival(view_at(walk->view, change), &file->stretch->step, &event);
    if (found <= 0)
        return found;
    int summed = event.effect == EFFECT_ADDED ? is_summed_up(file, &event.inode) : 0;
    TRY(summed);
    file->arrival = change;
    file->version = 0;
    file->is_uncertain = false;
    return summed ? 0 : list(walk, &event);
}

static int list_state(struct file_walk *file, const struct inode *state, uint64_t arrival)
{
    struct log_walk *walk = file->walk;
    file->moment = state->change - 1;
    int edit = log_load(walk, state->change);
    if (edit > 0)
        edit = state_is_edit(walk->view, walk->loaded.change.op, state);
    if (edit <= 0) {
        file->is_uncertain = false;
        return edit;
    }
    int summed = is_summed_up(file, state);
    TRY(summed);
    file->version = state->version;
    if (!walk->query->writes)
        file->moment = min_u64(file->moment, max_u64(state->version - 1, arrival));
    return summed
               ? 0
               : list(walk, &(struct event){EFFECT_CHANGED, *state, .step = file->stretch->step});
}

/* Lists the newest thing that happened by the walk's moment, and moves before it. */
static int step_back(struct file_walk *file)
{
    const struct stretch *stretch = file->stretch;
    struct view view = view_at(file->walk->view, file->moment);
    struct entry entry;
    struct inode state = {0};
    int result = view_lookup(view, stretch->step.directory, slice_text(stretch->step.name), &entry);
    if (result == 0)
        result = view_inode(view, entry.target, &state);
    TRY(result == -ENOENT ? 0 : result);

    uint64_t arrival = max_u64(entry.change, stretch->from);
    file->moment = max_u64(arrival, state.change) - 1;
    if (file->moment < file->walk->query->after)
        return 0;
    if (!entry.target)
        return list_departure(file, arrival);
    return state.change > arrival ? list_state(file, &state, arrival) : list_arrival(file, arrival);
}

int log_file(struct log_walk *walk)
{
    struct file_walk file = {walk, .is_uncertain = walk->until < walk->view.moment};
    int result = 0;
    for (size_t i = 0; i < walk->trail.stretches.count && result == 0; i++) {
        const struct stretch *stretch = file.stretch = &walk->trail.stretches.items[i];
        file.moment = min_u64(stretch->to, walk->until);
        result = list_departure(&file, stretch->to + 1);
        while (result == 0 && file.moment >= stretch->from && file.moment > walk->query->after)
            result = step_back(&file);
    }
    return result;
}
