/* Finding the changes of a path by going through everything that was ever in it. */
#include <sys/stat.h>

#include "history/log_walk.h"
#include "volume/machines.h"

struct harvest {
    const struct log_walk *walk;
    struct numbers *changes;
    size_t budget;
    struct view view;
    uint64_t after;
    struct numbers pending; /* directories */
    struct map known;       /* inodes */
    uint64_t directory;
};

static void harvest_free(struct harvest *harvest)
{
    free(harvest->pending.items);
    map_free(&harvest->known);
}

static int take_change(struct harvest *harvest, uint64_t change)
{
    if (harvest->budget-- == 0)
        return -E2BIG;
    return change > harvest->after ? array_push(harvest->changes, change) : 0;
}

static int take_inode(struct harvest *harvest, uint64_t ino, uint32_t type)
{
    if (!ino || map_find(&harvest->known, ino))
        return 0;
    TRY(map_put_number(&harvest->known, ino, 0));
    TRY(S_ISDIR(type) ? array_push(&harvest->pending, ino) : 0);
    for (uint64_t moment = harvest->view.moment; moment > harvest->after;) {
        struct inode state;
        int result = view_inode(view_at(harvest->view, moment), ino, &state);
        if (result < 0)
            return or_absent(result);
        TRY(take_change(harvest, state.change));
        moment = state.change - 1;
    }
    return 0;
}

static int take_name(void *context, const struct entry *newest)
{
    struct harvest *harvest = context;
    for (struct entry entry = *newest; entry.change;) {
        TRY(take_change(harvest, entry.change));
        TRY(take_inode(harvest, entry.target, entry.type));
        if (entry.change <= harvest->after)
            break;
        TRY(or_absent(view_lookup(view_at(harvest->view, entry.change - 1), harvest->directory,
                                  newest->name, &entry)));
    }
    return 0;
}

static int take_trail(struct harvest *harvest, const struct trail *trail)
{
    for (size_t i = 0; i < trail->stretches.count; i++) {
        const struct step *step = &trail->stretches.items[i].step;
        struct entry entry;
        TRY(or_absent(view_lookup(harvest->view, step->directory, slice_text(step->name), &entry)));
        harvest->directory = step->directory;
        TRY(take_name(harvest, &entry));
    }
    while (harvest->pending.count) {
        harvest->directory = harvest->pending.items[--harvest->pending.count];
        TRY(view_list_all(harvest->view, harvest->directory, 0, take_name, harvest));
    }
    return 0;
}

static int take_arrival(void *context, const struct arrival *arrival)
{
    struct harvest *harvest = context;
    const struct log_walk *walk = harvest->walk;
    harvest->view.line = arrival->line;
    harvest->after = max_u64(max_u64(arrival->line, arrival->after), walk->query->after);
    if (harvest->after >= harvest->view.moment)
        return 0;
    map_free(&harvest->known);
    AUTO_TRAIL there = {0};
    TRY(trail_find(harvest->view, walk->query->path, 0, &there));
    TRY(take_trail(harvest, &there));
    return take_trail(harvest, &walk->trail);
}

int log_harvest(const struct log_walk *walk, uint64_t until, bool own, size_t budget,
                struct numbers *changes)
{
    CLEANUP(harvest_free)
    struct harvest harvest = {walk, changes, budget, view_at(walk->view, until),
                              .after = walk->query->after};
    TRY(own ? take_trail(&harvest, &walk->trail) : 0);
    if (walk->view.line == MAIN_LINE)
        TRY(arrivals_each(walk->view.reader, take_arrival, &harvest));
    array_sort(changes, compare_numbers);
    return 0;
}

int log_harvested(struct log_walk *walk, struct numbers *changes, uint64_t moment)
{
    int result = 0;
    while (result == 0 && changes->count && changes->items[changes->count - 1] > moment) {
        uint64_t number = changes->items[--changes->count];
        if (!changes->count || changes->items[changes->count - 1] != number)
            result = log_change(walk, number);
    }
    return result;
}
