/*
 * What is left of the history that goes.
 *
 * An inode vanishes if nothing that is kept shows it. Any other keeps all its names, and a dropped
 * state for each run of states that go. A name that keeps part of its past must not look empty for
 * the rest, so there one stand-in, which is dropped from the start, takes the place of each run of
 * inodes that vanish.
 */
#include <sys/stat.h>

#include "upkeep/cull.h"
#include "volume/volume.h"

/* The facts about one name on one line. */
struct story {
    const struct binding *first;
    const struct binding *end;
};

static struct story story_from(const struct binding *first)
{
    const struct binding *last = first;
    while (last->until != PRESENT)
        last++;
    return (struct story){first, last + 1};
}

/* NULL for an inode that the line never changed, which therefore stays. */
static struct track *target_of(const struct census *census, const struct binding *binding)
{
    return census_track(census, binding->line, binding->target);
}

static bool vanishes(const struct census *census, const struct binding *binding)
{
    const struct track *target = target_of(census, binding);
    return target && !target->survives;
}

static bool is_shown(const struct census *census, const struct binding *binding)
{
    const struct track *directory = census_track(census, binding->line, binding->directory);
    return !directory || ranges_count(&directory->shown, binding->change, binding->until);
}

static bool save(struct track *track)
{
    bool changed = track && !track->survives;
    if (changed)
        track->survives = true;
    return changed;
}

static int find_kept(struct census *census, struct track *track)
{
    const struct state *last = &track->states[track->count - 1];
    if (!census_is_alive(census, track->line))
        return 0;
    track->survives = track->inherited || track->next || last->linked ||
                      map_pointer(&census->by_ino, track->ino) != track;
    for (const struct state *state = track->states; state <= last; state++) {
        track->survives |= state_is_kept(state);
        if (S_ISDIR(track->mode) && state_is_kept(state))
            TRY(ranges_add(&track->shown, state->change, state_end(track, state)));
    }
    ranges_settle(&track->shown);
    return 0;
}

static bool has_survivor(const struct census *census, struct story story)
{
    bool found = story.first->before != 0;
    for (const struct binding *binding = story.first; binding < story.end && !found; binding++)
        found = binding->target && !vanishes(census, binding);
    return found;
}

/* A survivor needs its directories. The name's first file links it to the names before. */
static bool spread_survival(struct census *census)
{
    bool changed = false;
    const struct binding *all = census->bindings.items;
    for (size_t end = census->bindings.count, start = end; start > 0; end = start) {
        for (start--; start > 0 && all[start - 1].until != PRESENT;)
            start--;
        if (census_is_alive(census, all[start].line) &&
            has_survivor(census, (struct story){all + start, all + end})) {
            changed |= save(census_track(census, all[start].line, all[start].directory));
            changed |= save(target_of(census, &all[start]));
        }
    }
    return changed;
}

static int find_survivors(struct census *census)
{
    for (size_t i = 0; i < census->tracks.count; i++)
        TRY(find_kept(census, census->tracks.items[i]));
    for (size_t i = 0; i < census->bindings.count; i++) {
        const struct binding *binding = &census->bindings.items[i];
        if (vanishes(census, binding) && is_shown(census, binding))
            save(target_of(census, binding));
    }
    while (spread_survival(census))
        continue;
    return 0;
}

static int keep_name(struct cull *cull, const struct binding *binding, uint64_t target)
{
    struct state *state = track_state(
        census_track(&cull->census, binding->line, binding->directory), binding->change);
    if (state && state->change == binding->change)
        state->stays = true;
    return array_push(&cull->remnants,
                      (struct remnant){binding->change, binding, .target = target});
}

/* Counts the versions that the name had through this binding, and notes where the second began. */
static void count_versions(const struct census *census, const struct binding *binding,
                           struct remnant *further)
{
    const struct track *track = target_of(census, binding);
    if (!track)
        return;
    if (further->previous < binding->change) {
        further->change = further->change ?: binding->change;
        further->folded++;
    }
    const struct state *state = track_state(track, binding->change) ?: track->states;
    while (++state < track->states + track->count && state->change < binding->until) {
        uint64_t versions = state_begins_version(track, state) + state->folded;
        further->change = further->change || !versions ? further->change : state->change;
        further->folded += versions;
    }
}

/* The first fact after the run of vanishing inodes, and of unseen pauses, that starts at `first`.
 */
static const struct binding *end_of_run(const struct census *census, const struct binding *first)
{
    const struct binding *end = first + 1;
    for (const struct binding *next = end; next->until != PRESENT; next++) {
        if (vanishes(census, next))
            end = next + 1;
        else if (next->target || is_shown(census, next))
            break;
    }
    return end;
}

/* The state that comes with a name counts as one version, so the others need a second state. */
static int add_stand_in(struct cull *cull, const struct binding *first, const struct binding *end)
{
    uint64_t ino = hash_mix(hash_mix(first->target + first->change) + first->name) % INO_LIMIT |
                   FIRST_DRAWN_INO;
    struct remnant made = {first->change, first, ino, first->target, first->change, .linked = true};
    struct remnant further = {
        0, first, ino, first->target, .previous = first->change, .linked = true};
    for (const struct binding *binding = first; binding < end; binding++)
        count_versions(&cull->census, binding, &further);
    TRY(keep_name(cull, first, ino));
    TRY(array_push(&cull->remnants, made));
    if (further.change) {
        further.version = further.change;
        further.folded--;
        TRY(array_push(&cull->remnants, further));
    }
    uint64_t last = further.change ?: made.change;
    return array_push(&cull->remnants, (struct remnant){end->change, first, ino, first->target,
                                                        last, .previous = last});
}

static int keep_story(struct cull *cull, struct story story)
{
    for (const struct binding *binding = story.first; binding < story.end; binding++) {
        while (vanishes(&cull->census, binding) && binding->until != PRESENT) {
            const struct binding *end = end_of_run(&cull->census, binding);
            TRY(add_stand_in(cull, binding, end));
            binding = end;
        }
        TRY(keep_name(cull, binding, binding->target));
    }
    return 0;
}

/* Only a dropped state that begins a version, and gives no name, can stand for further versions. */
static void find_dropped_states(struct track *track)
{
    struct state *last = &track->states[track->count - 1];
    bool version_stays = false;
    for (size_t i = track->count; i-- > 0;) {
        struct state *state = &track->states[i];
        state->stays |= state_is_kept(state) || state->named || i == 0 ||
                        state_is_kept(state - 1) || (S_ISDIR(track->mode) && state->guards) ||
                        (state == last && state->linked);
        /* Damage may have taken the name that came or went here. */
        state->stays |= i > 0 && state->linked != state[-1].linked;
        version_stays |= state->stays;
        if (state_begins_version(track, state)) {
            state->stays |= version_stays;
            version_stays = false;
        }
    }
    bool can_fold = false;
    for (struct state *state = track->states; state <= last; state++) {
        bool begins = state_begins_version(track, state);
        state->stays |= !can_fold && (begins || state->folded);
        can_fold = state->stays ? begins && !state->named : can_fold;
    }
}

static int by_change(const void *first, const void *second)
{
    const struct remnant *a = first;
    const struct remnant *b = second;
    int order = compare_u64(a->change, b->change) ?: compare_u64(a->model, b->model);
    return order ?: compare_u64((uintptr_t)a->binding, (uintptr_t)b->binding);
}

int cull_remains(struct cull *cull)
{
    struct census *census = &cull->census;
    TRY(find_survivors(census));
    for (size_t i = 0; i < census->bindings.count;) {
        struct story story = story_from(&census->bindings.items[i]);
        if (census_is_alive(census, story.first->line) && has_survivor(census, story))
            TRY(keep_story(cull, story));
        i += (size_t)(story.end - story.first);
    }
    for (size_t i = 0; i < census->tracks.count; i++) {
        if (census->tracks.items[i]->survives)
            find_dropped_states(census->tracks.items[i]);
    }
    array_sort(&cull->remnants, by_change);
    return 0;
}
