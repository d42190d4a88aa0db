#include "upkeep/losses.h"

#include <sys/stat.h>

#include "volume/path.h"

struct finding {
    const struct pruning *pruning;
    struct reader *reader;
    struct losses *losses;
    struct buffer path;
};

static void finding_free(struct finding *finding)
{
    buffer_free(&finding->path);
}

void losses_free(struct losses *losses)
{
    for (size_t i = 0; i < losses->paths.count; i++)
        free(losses->paths.items[i].path);
    for (size_t i = 0; i < losses->holders.count; i++)
        free(losses->holders.items[i].path);
    free(losses->paths.items);
    free(losses->holders.items);
    *losses = (struct losses){0};
}

static void add_loss(struct loss *sum, const struct loss *loss)
{
    sum->versions += loss->versions;
    sum->changes += loss->changes;
    sum->first = min_u64(sum->first, loss->first);
    sum->last = max_u64(sum->last, loss->last);
}

/* A version goes by the last path that it had, so that no temporary name shows. */
static int list_track(struct finding *finding, const struct track *track)
{
    struct losses *losses = finding->losses;
    struct loss *open = NULL;
    const struct state *newer = NULL;
    bool moved = false;
    for (size_t i = track->count; i-- > 0;) {
        const struct state *state = &track->states[i];
        if (!state->linked || state->dropped)
            continue;
        /* A rename takes along only the version that it moves. */
        moved |= newer && state[1].named;
        if (!newer || (moved && state[1].version != state->version)) {
            newer = state;
            open = NULL;
            moved = false;
        }
        if (!state->reason)
            continue;
        struct loss loss = {NULL, track->line,   state->reason, state_is_version(track, state),
                            1,    state->change, state->change};
        if (open && open->reason == loss.reason) {
            add_loss(open, &loss);
            continue;
        }
        TRY(state_path(finding->reader, track, newer, &finding->path));
        TRY(array_push(&losses->paths, loss));
        open = &losses->paths.items[losses->paths.count - 1];
        open->path = strdup(buffer_text(&finding->path));
        TRY(open->path ? 0 : -ENOMEM);
    }
    return 0;
}

static int by_path(const void *first, const void *second)
{
    const struct loss *a = first;
    const struct loss *b = second;
    int order = compare_u64(a->line, b->line) ?: strcmp(a->path, b->path);
    return order ?: compare_u64(a->reason, b->reason);
}

static void join_paths(struct losses *losses)
{
    array_sort(&losses->paths, by_path);
    struct loss *items = losses->paths.items;
    size_t count = 0;
    for (size_t i = 0; i < losses->paths.count; i++) {
        if (count && by_path(&items[count - 1], &items[i]) == 0) {
            add_loss(&items[count - 1], &items[i]);
            free(items[i].path);
        } else {
            items[count++] = items[i];
        }
    }
    losses->paths.count = count;
}

static int add_holder(struct finding *finding, const struct track *track, const struct state *state,
                      enum keeping keeping)
{
    struct losses *losses = finding->losses;
    bool current = state->linked && state_end(track, state) == PRESENT;
    TRY(state_path(finding->reader, track, state, &finding->path));
    if (keeping == KEEPING_COPY && current && track->line == MAIN_LINE &&
        path_within(buffer_slice(&finding->path), finding->pruning->path))
        return 0;
    TRY(array_push(&losses->holders,
                   (struct holder){NULL, track->line, state->change, current, keeping}));
    char *path = strdup(buffer_text(&finding->path));
    losses->holders.items[losses->holders.count - 1].path = path;
    return path ? 0 : -ENOMEM;
}

static int add_copy(void *finding, const struct track *track, const struct state *state)
{
    return add_holder(finding, track, state, KEEPING_COPY);
}

static int list_holders(struct finding *finding, const struct cull *cull)
{
    for (size_t i = 0; i < cull->leftovers.count; i++) {
        const struct leftover *left = &cull->leftovers.items[i];
        if (i == 0 || left->track != left[-1].track)
            TRY(add_holder(finding, left->track, left->state,
                           left->kind == HOLD_OPEN ? KEEPING_OPEN : KEEPING_PLAIN));
    }
    return cull->drops ? copies_find(cull, finding->reader, add_copy, finding) : 0;
}

static void count_track(struct losses *losses, const struct track *track)
{
    for (const struct state *state = track->states; state < track->states + track->count; state++) {
        losses->thinned |= state->reason == REASON_THIN;
        if (!state->reason || S_ISDIR(track->mode))
            continue;
        losses->versions += state_is_version(track, state);
        losses->changes += state->linked;
        losses->oldest = min_u64(losses->oldest ?: PRESENT, state->change);
    }
}

int losses_find(const struct cull *cull, const struct pruning *pruning, struct reader *reader,
                bool itemize, struct losses *losses)
{
    const struct census *census = &cull->census;
    CLEANUP(finding_free) struct finding finding = {pruning, reader, .losses = losses};
    losses->snapshots = cull->expired.count;
    losses->held = cull->held;
    losses->protected = cull->protected;
    losses->unerased = cull->leftovers.count;
    for (size_t i = 0; i < census->lines.count; i++)
        losses->lines += !census->lines.items[i].alive;
    for (size_t i = 0; i < census->tracks.count; i++) {
        const struct track *track = census->tracks.items[i];
        if (!census_is_alive(census, track->line))
            continue;
        count_track(losses, track);
        TRY(itemize && !S_ISDIR(track->mode) ? list_track(&finding, track) : 0);
    }
    join_paths(losses);
    return itemize && pruning->purge ? list_holders(&finding, cull) : 0;
}
