#include "upkeep/holds.h"

#include <sys/stat.h>

#include "volume/handle.h"
#include "volume/labels.h"
#include "volume/path.h"

static int add_hold(struct holds *holds, enum hold_kind kind, uint64_t line, uint64_t moment,
                    uint64_t ino)
{
    return array_push(holds, (struct hold){kind, line, moment, .ino = ino});
}

static int add_snapshot(void *holds, const struct snapshot *snapshot)
{
    return array_push((struct holds *)holds,
                      (struct hold){HOLD_SNAPSHOT, snapshot->line, snapshot->moment, snapshot->ino,
                                    .time = snapshot->time});
}

static int add_clone(void *holds, const struct clone *clone)
{
    TRY(add_hold(holds, HOLD_CLONE, clone->line, PRESENT, ROOT_INO));
    return clone->merged ? add_hold(holds, HOLD_CLONE, clone->line, clone->merged, ROOT_INO) : 0;
}

int holds_gather(struct volume *volume, struct reader *reader, struct holds *holds)
{
    struct view present = view_of(reader, MAIN_LINE, PRESENT);
    TRY(snapshots_each(present, add_snapshot, holds));
    TRY(clones_each(present, add_clone, holds));
    AUTO_ARRAY struct openings openings = {0};
    TRY(handles_list(volume, &openings));
    for (size_t i = 0; i < openings.count; i++) {
        const struct opening *open = &openings.items[i];
        TRY(add_hold(holds, HOLD_OPEN, open->line, open->moment, open->ino));
        TRY(open->base ? add_hold(holds, HOLD_EMPTIED, open->line, open->base, open->ino) : 0);
    }
    return 0;
}

static int by_place(const void *first, const void *second)
{
    const struct hold *a = first;
    const struct hold *b = second;
    int order = compare_u64(a->line, b->line) ?: compare_u64(a->moment, b->moment);
    order = order ?: compare_u64(a->ino, b->ino);
    return order ?: compare_u64(2 * a->kind + a->onward, 2 * b->kind + b->onward);
}

uint64_t holds_ceiling(const struct holds *holds)
{
    uint64_t ceiling = PRESENT;
    for (size_t i = 0; i < holds->count; i++)
        ceiling = min_u64(ceiling, holds->items[i].onward ? holds->items[i].moment : PRESENT);
    return ceiling;
}

void holds_subtract(struct holds *holds, struct holds *known)
{
    uint64_t ceiling = holds_ceiling(known);
    array_sort(known, by_place);
    size_t count = 0;
    for (size_t i = 0; i < holds->count; i++) {
        struct hold hold = holds->items[i];
        bool covered = ceiling < PRESENT && hold.moment >= ceiling && hold.ino == ROOT_INO &&
                       hold.line == MAIN_LINE;
        if (!covered &&
            !(known->count && bsearch(&hold, known->items, known->count, sizeof hold, by_place)))
            holds->items[count++] = hold;
    }
    holds->count = count;
}

struct visit {
    const struct census *census;
    struct reader *reader;
    held_fn each;
    void *context;
    struct holds trees; /* by place */
    struct holds onward;
    struct steps names;
    struct steps steps;
};

static void visit_free(struct visit *visit)
{
    free(visit->trees.items);
    free(visit->onward.items);
    free(visit->names.items);
    free(visit->steps.items);
}

static int visit_inode(struct visit *visit, const struct hold *hold, uint64_t ino)
{
    struct track *track = NULL;
    struct state *state = census_state(visit->census, hold->line, hold->moment, ino, &track);
    return state && state->reason ? visit->each(visit->context, hold, track, state) : 0;
}

/* Replaces `steps` with the directories above all the names that the inode has there. */
static int find_above(struct visit *visit, const struct hold *hold, uint64_t ino)
{
    struct view view = view_of(visit->reader, hold->line, hold->moment);
    visit->steps.count = 0;
    TRY(path_names(view, ino, &visit->names));
    for (size_t i = 0; i < visit->names.count; i++) {
        TRY(array_push(&visit->steps, visit->names.items[i]));
        TRY(or_absent(path_climb(view, visit->names.items[i].directory, &visit->steps)));
    }
    return 0;
}

/* Until a line has changes in the census, it shows its parent. */
static int move_to_own_line(struct visit *visit, struct hold *hold)
{
    while (hold->line != MAIN_LINE && hold->line > min_u64(hold->moment, visit->census->head)) {
        struct line line;
        TRY(reader_line(visit->reader, hold->line, &line));
        hold->line = line.parent;
        hold->moment = min_u64(hold->moment, line.fork);
    }
    return 0;
}

static int visit_hold(struct visit *visit, struct hold hold)
{
    int result = move_to_own_line(visit, &hold);
    if (result < 0)
        return or_absent(result);
    TRY(visit_inode(visit, &hold, hold.ino));
    TRY(hold.onward ? array_push(&visit->onward, hold) : 0);
    if (hold.kind == HOLD_OPEN || hold.kind == HOLD_EMPTIED)
        return 0;
    TRY(find_above(visit, &hold, hold.ino));
    for (size_t i = 0; i < visit->steps.count; i++)
        TRY(visit_inode(visit, &hold, visit->steps.items[i].directory));
    struct track *track = NULL;
    bool is_tree = census_state(visit->census, hold.line, hold.moment, hold.ino, &track) &&
                   S_ISDIR(track->mode);
    /* What a line shows at present has no reason to go. */
    return is_tree && hold.moment < visit->census->head ? array_push(&visit->trees, hold) : 0;
}

/* 1 or 0. */
static int is_within(struct visit *visit, const struct hold *hold, uint64_t ino)
{
    bool within = hold->ino == ROOT_INO;
    TRY(within ? 0 : find_above(visit, hold, ino));
    for (size_t i = 0; !within && i < visit->steps.count; i++)
        within = visit->steps.items[i].directory == hold->ino;
    return within;
}

static int visit_state(struct visit *visit, struct track *track, struct state *state)
{
    uint64_t end = state_end(track, state);
    const struct hold *trees = visit->trees.items;
    size_t count = state->linked ? visit->trees.count : 0;
    for (size_t i = FIRST_WHERE(k, count,
                                trees[k].line > track->line || (trees[k].line == track->line &&
                                                                trees[k].moment >= state->change));
         state->reason && i < count && trees[i].line == track->line && trees[i].moment < end; i++) {
        int within = is_within(visit, &trees[i], track->ino);
        TRY(within > 0 ? visit->each(visit->context, &trees[i], track, state) : within);
    }
    for (size_t i = 0; state->reason && i < visit->onward.count; i++) {
        const struct hold *hold = &visit->onward.items[i];
        if ((end == PRESENT ? state->change : end) > hold->moment)
            TRY(visit->each(visit->context, hold, track, state));
    }
    return 0;
}

int holds_visit(const struct holds *holds, const struct census *census, struct reader *reader,
                held_fn each, void *context)
{
    CLEANUP(visit_free) struct visit visit = {census, reader, each, .context = context};
    for (size_t i = 0; i < holds->count; i++)
        TRY(visit_hold(&visit, holds->items[i]));
    array_sort(&visit.trees, by_place);
    for (size_t i = 0; visit.trees.count + visit.onward.count && i < census->tracks.count; i++) {
        struct track *track = census->tracks.items[i];
        for (size_t k = 0; k < track->count; k++)
            TRY(track->states[k].reason ? visit_state(&visit, track, &track->states[k]) : 0);
    }
    return 0;
}
