#include "upkeep/cull.h"

#include <sys/stat.h>

#include "store/pack/shelf.h"
#include "upkeep/schedule.h"

void cull_free(struct cull *cull)
{
    census_free(&cull->census);
    free(cull->holds.items);
    free(cull->horizons.items);
    free(cull->remnants.items);
    free(cull->leftovers.items);
    free(cull->expired.items);
    *cull = (struct cull){0};
}

int cull_horizon(struct cull *cull, const struct pruning *pruning, int64_t age, uint64_t *moment)
{
    size_t at = 0;
    while (at < cull->horizons.count && cull->horizons.items[at].age != age)
        at++;
    if (at == cull->horizons.count)
        TRY(array_push(&cull->horizons, horizon_find(&cull->census, &pruning->witness, age)));
    *moment = cull->horizons.items[at].moment;
    return 0;
}

bool state_is_version(const struct track *track, const struct state *state)
{
    return !S_ISDIR(track->mode) && state->linked &&
           (state_ends_version(track, state) || !state[1].linked);
}

static int gather(const struct pruning *pruning, struct reader *reader, struct holds *holds)
{
    TRY(holds_gather(pruning->volume, reader, holds));
    return pruning->gather ? pruning->gather(pruning->context, reader, pruning->purge, holds) : 0;
}

static void disregard(struct holds *holds, const struct snapshot_times *times)
{
    size_t count = 0;
    for (size_t i = 0; i < holds->count; i++) {
        bool listed = false;
        for (size_t k = 0; holds->items[i].kind == HOLD_SNAPSHOT && k < times->count; k++)
            listed |= times->items[k] == holds->items[i].time;
        if (!listed)
            holds->items[count++] = holds->items[i];
    }
    holds->count = count;
}

static void keep_alive(struct census *census, uint64_t id)
{
    for (struct census_line *line = NULL; (line = census_line(census, id)) && !line->alive;
         id = line->line.parent)
        line->alive = true;
}

/* Another machine's line goes when the policies would drop all of it. */
static void keep_arrivals(struct census *census)
{
    for (size_t i = 0; i < census->tracks.count; i++) {
        const struct track *track = census->tracks.items[i];
        const struct census_line *line = census_line(census, track->line);
        for (size_t k = 0; line && line->arrival && !line->alive && k < track->count; k++) {
            if (state_is_kept(&track->states[k]))
                keep_alive(census, track->line);
        }
    }
}

static int find_living_lines(struct cull *cull, const struct pruning *pruning)
{
    struct census *census = &cull->census;
    bool drops = !pruning->purge && (pruning->before || rules_drop(pruning->rules));
    uint64_t ceiling = pruning->purge ? 0 : holds_ceiling(&cull->holds);
    for (size_t i = 0; i < cull->holds.count; i++)
        keep_alive(census, cull->holds.items[i].line);
    keep_arrivals(census);
    for (size_t i = 0; i < census->lines.count; i++) {
        const struct census_line *line = &census->lines.items[i];
        if (line->arrival ? !drops || line->last > ceiling
                          : !pruning->purge && line->last > ceiling)
            keep_alive(census, line->line.id);
    }
    for (size_t i = 0; i < census->lines.count; i++) {
        struct census_line line = census->lines.items[i];
        if (line.alive)
            TRY(array_push(&cull->holds, (struct hold){HOLD_CLONE, line.line.parent, line.line.fork,
                                                       .ino = ROOT_INO}));
    }
    return 0;
}

/* A state with no name shares the fate of the one before. Parents come before their clones. */
static void follow_verdicts(struct census *census)
{
    for (size_t i = 0; i < census->tracks.count; i++) {
        struct track *track = census->tracks.items[i];
        for (struct state *state = track->states; state < track->states + track->count; state++) {
            if (state->dropped || state->reason || state->linked)
                continue;
            struct track *earlier = NULL;
            const struct state *before =
                census_state(census, track->line, state->change - 1, track->ino, &earlier);
            if (before)
                state->reason = before->dropped ? REASON_REMOVED : before->reason;
        }
    }
}

/* The last state on another machine's line is nobody's present, so a purge takes that too. */
static void keep_presents(struct census *census, const struct pruning *pruning)
{
    for (size_t i = 0; i < census->tracks.count; i++) {
        struct track *track = census->tracks.items[i];
        struct state *last = &track->states[track->count - 1];
        const struct census_line *line = census_line(census, track->line);
        if (line && !line->alive)
            continue;
        if (last->linked && !(line && line->arrival && pruning->purge && !S_ISDIR(track->mode)))
            last->reason = REASON_NONE;
        /* A line can bring back an inode that had no name where the line starts. */
        struct track *parent = NULL;
        struct state *start =
            census_state(census, track->line, track->states->change - 1, track->ino, &parent);
        if (start && (!pruning->purge || S_ISDIR(track->mode)))
            start->reason = REASON_NONE;
    }
}

/* A purge reaches into snapshots and clones, but leaves them their directories. */
static bool binds(const struct pruning *pruning, const struct hold *hold, const struct track *track)
{
    return !pruning->purge || S_ISDIR(track->mode) || hold->kind == HOLD_OPEN ||
           hold->kind == HOLD_PLAIN || hold->kind == HOLD_SYNC;
}

struct holding_back {
    struct cull *cull;
    const struct pruning *pruning;
};

static int keep_held(void *context, const struct hold *hold, struct track *track,
                     struct state *state)
{
    const struct holding_back *back = context;
    if (!binds(back->pruning, hold, track))
        return 0;
    state->reason = REASON_NONE;
    back->cull->held += state_is_version(track, state);
    if (!back->pruning->purge || S_ISDIR(track->mode))
        return 0;
    if (hold->kind == HOLD_SYNC)
        return -EBUSY;
    return array_push(&back->cull->leftovers, (struct leftover){hold->kind, track, state});
}

static bool drops_anything(const struct census *census)
{
    bool drops = false;
    for (size_t i = 0; i < census->lines.count; i++)
        drops |= !census->lines.items[i].alive;
    for (size_t i = 0; i < census->tracks.count && !drops; i++) {
        const struct track *track = census->tracks.items[i];
        for (size_t k = 0; k < track->count; k++)
            drops |= track->states[k].reason != REASON_NONE;
    }
    return drops;
}

/*
 * A rewrite would pass these off as sound. Nobody can read them, so no hold needs them, but a
 * present one may yet be healed, and is not ours to give up.
 */
static int drop_suspects(struct census *census)
{
    for (size_t i = 0; i < census->tracks.count; i++) {
        struct track *track = census->tracks.items[i];
        struct state *last = &track->states[track->count - 1];
        if (last->suspect && last->linked && state_is_kept(last) &&
            census_is_alive(census, track->line))
            return -EIO;
        for (struct state *state = track->states; state <= last; state++)
            state->reason = state->suspect && !state->dropped ? REASON_DAMAGED : state->reason;
    }
    return 0;
}

int cull_make(struct cull *cull, const struct pruning *pruning, struct reader *reader)
{
    cull->epoch = reader->shelf->epoch;
    TRY(gather(pruning, reader, &cull->holds));
    TRY(census_take(&cull->census, reader, &pruning->progress));
    TRY(schedule_find_expired(cull, pruning, reader, &cull->expired));
    disregard(&cull->holds, &cull->expired);
    disregard(&cull->holds, &pruning->disregarded);
    TRY(pruning->purge ? cull_erase(cull, pruning, reader) : cull_judge(cull, pruning, reader));
    follow_verdicts(&cull->census);
    TRY(find_living_lines(cull, pruning));
    keep_presents(&cull->census, pruning);
    TRY(holds_visit(&cull->holds, &cull->census, reader, keep_held,
                    &(struct holding_back){cull, pruning}));
    cull->settings_until = min_u64(cull->settings_until, holds_ceiling(&cull->holds));
    cull->drops = drops_anything(&cull->census);
    TRY(cull->drops && cull->census.lossy ? drop_suspects(&cull->census) : 0);
    return cull_remains(cull);
}

static int refuse_held(void *context, const struct hold *hold, struct track *track,
                       struct state *state)
{
    return binds(context, hold, track) && !state->suspect ? -EAGAIN : 0;
}

static int check_holds(const struct cull *cull, const struct pruning *pruning,
                       struct reader *reader, const struct holds *holds)
{
    for (size_t i = 0; i < holds->count; i++) {
        if (!census_is_alive(&cull->census, holds->items[i].line))
            return -EAGAIN;
    }
    return holds_visit(holds, &cull->census, reader, refuse_held, (void *)pruning);
}

int cull_check_holds(struct cull *cull, const struct pruning *pruning, struct reader *reader)
{
    AUTO_ARRAY struct holds holds = {0};
    TRY(gather(pruning, reader, &holds));
    holds_subtract(&holds, &cull->holds);
    return check_holds(cull, pruning, reader, &holds);
}

struct later {
    const struct cull *cull;
    struct reader *reader;
    struct holds starts;
};

/* A later state builds on the one that the census has last. */
static int check_inode(const struct later *later, uint64_t line, uint64_t ino)
{
    const struct census *census = &later->cull->census;
    uint64_t moment = PRESENT;
    for (struct line made; line > census->head; line = made.parent) {
        TRY(reader_line(later->reader, line, &made));
        moment = min_u64(moment, made.fork);
    }
    struct track *track = NULL;
    const struct state *state = census_state(census, line, moment, ino, &track);
    return state && (state->reason || !track->survives) ? -EAGAIN : 0;
}

static int check_change(void *context, const struct change *change)
{
    struct later *later = context;
    if (!census_is_alive(&later->cull->census, change->line))
        return -EAGAIN;
    for (struct facts facts = facts_of(change); facts_next(&facts);) {
        const struct fact *fact = &facts.fact;
        if (fact->kind == FACT_INODE)
            TRY(check_inode(later, change->line, fact->ino));
        if (fact->kind == FACT_SETTING && setting_is_rule(fact->name))
            return -EAGAIN;
        if (fact->kind == FACT_LINE)
            TRY(array_push(&later->starts, (struct hold){HOLD_CLONE, fact->line.parent,
                                                         fact->line.fork, .ino = ROOT_INO}));
    }
    return 0;
}

int cull_check_changes(const struct cull *cull, const struct pruning *pruning,
                       struct reader *reader, uint64_t after)
{
    struct later later = {cull, .reader = reader};
    int result = timeline_each(view_of(reader, ANY_LINE, PRESENT), after, OLDEST_FIRST,
                               check_change, &later);
    if (result == 0)
        result = check_holds(cull, pruning, reader, &later.starts);
    free(later.starts.items);
    return result;
}
