/* The log of a file. It goes from state to state along the trail, and looks at no other change. */
#include "history/log_walk.h"

#include "base/error.h"

struct file_walk {
    struct log_walk *walk;
    struct numbers *foreign; /* other machines' changes that are still to be listed */
    const struct stretch *stretch;
    uint64_t moment;  /* all after it has been listed */
    uint64_t arrival; /* the last change that brought something to the path */
    uint64_t version; /* of the last row, until its start has been passed */
};

static int list(struct log_walk *walk, struct event *event)
{
    struct log_row row;
    int shown = walk->after.moment <= walk->until ? log_describe(walk, event, &row) : 0;
    return shown > 0 ? log_emit(walk, &row) : shown;
}

static int list_departure(struct file_walk *file, uint64_t change)
{
    struct event event;
    int found = change == file->arrival ? 0 : log_load(file->walk, change);
    if (found > 0)
        found = event_of_departure(file->walk->after, &file->stretch->step, &event);
    return found > 0 ? list(file->walk, &event) : found;
}

static int list_arrival(struct file_walk *file, uint64_t change)
{
    struct event event;
    int found = log_load(file->walk, change);
    if (found > 0)
        found = event_of_arrival(file->walk->after, &file->stretch->step, &event);
    if (found <= 0)
        return found;
    bool is_summed_up = event.effect == EFFECT_ADDED && event.inode.version == file->version;
    file->arrival = change;
    file->version = 0;
    return is_summed_up ? 0 : list(file->walk, &event);
}

static int list_state(struct file_walk *file, const struct inode *state, uint64_t arrival)
{
    struct log_walk *walk = file->walk;
    int edit = log_load(walk, state->change);
    if (edit > 0)
        edit = log_counts(walk, state);
    if (edit <= 0)
        return edit;
    if (!walk->query->writes) {
        file->version = state->version;
        file->moment = min_u64(file->moment, max_u64(state->version - 1, arrival));
    }
    return list(walk, &(struct event){EFFECT_CHANGED, *state, .step = file->stretch->step});
}

static int look(const struct file_walk *file, uint64_t moment, struct entry *entry,
                struct inode *state)
{
    const struct step *step = &file->stretch->step;
    struct view view = view_at(file->walk->view, moment);
    *state = (struct inode){0};
    int result = view_lookup(view, step->directory, slice_text(step->name), entry);
    if (result == 0)
        result = view_inode(view, entry->target, state);
    return or_absent(result);
}

/* Lists the newest thing that happened by the walk's moment, and moves before it. */
static int step_back(struct file_walk *file)
{
    struct entry entry;
    struct inode state;
    TRY(look(file, file->moment, &entry, &state));
    uint64_t arrival = max_u64(entry.change, file->stretch->from);
    file->moment = max_u64(arrival, state.change) - 1;
    if (file->moment < file->walk->query->after)
        return 0;
    int result = log_harvested(file->walk, file->foreign, file->moment);
    if (result || !entry.target)
        return result ? result : list_departure(file, arrival);
    return state.change > arrival ? list_state(file, &state, arrival) : list_arrival(file, arrival);
}

/* Moves on to where the version of the walk's moment ends, since that is where its row is. */
static int finish_version(struct file_walk *file)
{
    struct entry first;
    struct inode began;
    TRY(look(file, file->moment, &first, &began));
    for (uint64_t high = file->stretch->to; file->moment < high;) {
        uint64_t middle = high - (high - file->moment) / 2;
        struct entry entry;
        struct inode state;
        TRY(look(file, middle, &entry, &state));
        if (entry.change == first.change && state.version == began.version)
            file->moment = middle;
        else
            high = middle - 1;
    }
    return 0;
}

static int list_stretch(struct file_walk *file)
{
    struct log_walk *walk = file->walk;
    const struct stretch *stretch = file->stretch;
    if (stretch->from > walk->until || stretch->to < walk->query->after)
        return 0;
    file->moment = min_u64(stretch->to, walk->until);
    TRY(walk->query->writes ? 0 : finish_version(file));
    int result = log_harvested(walk, file->foreign, stretch->to);
    if (result == 0 && stretch->to < walk->until)
        result = list_departure(file, stretch->to + 1);
    while (result == 0 && file->moment >= stretch->from && file->moment > walk->query->after)
        result = step_back(file);
    return result;
}

int log_file(struct log_walk *walk)
{
    AUTO_ARRAY struct numbers foreign = {0};
    int result = log_harvest(walk, walk->until, false, SIZE_MAX, &foreign);
    struct file_walk file = {walk, .foreign = &foreign};
    for (size_t i = 0; i < walk->trail.stretches.count && result == 0; i++) {
        file.stretch = &walk->trail.stretches.items[i];
        result = list_stretch(&file);
    }
    return result ? result : log_harvested(walk, &foreign, 0);
}
