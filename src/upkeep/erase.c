/* Finding the past that a purge erases. */
#include <sys/stat.h>

#include "upkeep/cull.h"
#include "volume/trail.h"

/* The past of an inode, as a line shows it, up to a moment. */
struct mark {
    uint64_t ino;
    uint64_t until;
};

/* Works through one line at a time. */
struct eraser {
    struct census *census;
    struct view view;
    struct ARRAY(struct mark) waiting;
    struct map reached; /* by inode: up to which moment it is marked */
};

static void eraser_free(struct eraser *eraser)
{
    free(eraser->waiting.items);
    map_free(&eraser->reached);
}

static void condemn(struct state *state)
{
    state->reason = state->dropped ? REASON_NONE : REASON_PURGE;
}

/* A file that has moved on takes its last version along. Its later versions are not the path's. */
static void condemn_past(struct census *census, uint64_t line, struct mark mark)
{
    struct track *track = NULL;
    struct state *state = census_state(census, line, mark.until, mark.ino, &track);
    bool removed_directory =
        state && S_ISDIR(track->mode) && !track->states[track->count - 1].linked;
    while (state && state_end(track, state) != PRESENT &&
           (removed_directory || state[1].version == state->version))
        state++;
    while (state) {
        for (struct state *earlier = track->states; earlier <= state; earlier++)
            condemn(earlier);
        state = census_state(census, track->line, track->states->change - 1, mark.ino, &track);
    }
}

struct listing {
    struct eraser *eraser;
    uint64_t directory;
    uint64_t until;
};

/* Each inode that the name has held, up to when it lost the name. */
static int mark_holders(void *context, const struct entry *last)
{
    const struct listing *listing = context;
    struct eraser *eraser = listing->eraser;
    struct entry entry = *last;
    for (uint64_t until = listing->until; entry.change;) {
        TRY(entry.target ? array_push(&eraser->waiting, (struct mark){entry.target, until}) : 0);
        until = entry.change - 1;
        int result =
            view_lookup(view_at(eraser->view, until), listing->directory, last->name, &entry);
        TRY(result == -ENOENT ? 0 : result);
    }
    return 0;
}

static int erase_marked(struct eraser *eraser, struct mark mark)
{
    const struct map_slot *reached = map_find(&eraser->reached, mark.ino);
    if (reached && reached->number >= mark.until)
        return 0;
    TRY(map_put_number(&eraser->reached, mark.ino, mark.until));
    condemn_past(eraser->census, eraser->view.line, mark);
    return view_list_all(view_at(eraser->view, mark.until), mark.ino, 0, mark_holders,
                         &(struct listing){eraser, mark.ino, mark.until});
}

static int mark_holding(void *context, const struct holding *holding)
{
    struct eraser *eraser = context;
    return array_push(&eraser->waiting, (struct mark){holding->inode.ino, holding->moment});
}

static int erase_on_line(struct census *census, struct view view, struct slice path)
{
    CLEANUP(eraser_free) struct eraser eraser = {census, .view = view};
    AUTO_TRAIL trail = {0};
    TRY(trail_find(view, path, WHOLE_TRAIL, &trail));
    TRY(trail_each(&trail, mark_holding, &eraser));
    /* Newest first, so that a file's older versions are found marked already. */
    for (size_t i = 0; i < eraser.waiting.count; i++)
        TRY(erase_marked(&eraser, eraser.waiting.items[i]));
    return 0;
}

static int erase_version(struct census *census, const struct pruning *pruning)
{
    struct track *track = NULL;
    const struct state *chosen =
        census_state(census, pruning->only.line, pruning->only.moment, pruning->only.ino, &track);
    if (!chosen || chosen->dropped)
        return -ENOENT;
    for (track = map_pointer(&census->by_ino, track->ino); track; track = track->next) {
        for (struct state *state = track->states; state < track->states + track->count; state++) {
            if (state->version == chosen->version)
                condemn(state);
        }
    }
    return 0;
}

int cull_erase(struct cull *cull, const struct pruning *pruning, struct reader *reader)
{
    struct census *census = &cull->census;
    if (pruning->only.moment)
        return erase_version(census, pruning);
    for (size_t i = 0; i <= census->lines.count; i++) {
        uint64_t line = i ? census->lines.items[i - 1].line.id : MAIN_LINE;
        TRY(erase_on_line(census, view_of(reader, line, PRESENT), pruning->path));
    }
    return 0;
}
