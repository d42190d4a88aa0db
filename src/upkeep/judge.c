/*
 * Applying the policies. A state is judged at each path that it had, its homes, and goes only if
 * all of them let it. Moving a file never changes the rules of its past.
 */
#include <sys/stat.h>
#include <xxhash.h>

#include "upkeep/regime.h"
#include "volume/trail.h"

/* A path on a line. */
struct home {
    uint64_t check; /* the rest of its hash */
    bool in_reach;  /* of this pruning */
    const struct regime *regime;
    /* While its versions are counted, from the newest: */
    uint64_t old_versions;
    uint64_t old_directories;
    const struct track *track;
    uint64_t version;
};

struct homes ARRAY(struct home *);

/* A state at one of its homes. */
struct hearing {
    uint64_t order; /* newest first */
    uint64_t end;
    const struct track *track;
    struct state *state;
    struct home *home;
    bool passing; /* it had a temporary name, and is judged at the file's own */
};

/* The end of a directory at one of its homes. */
struct removal {
    const struct track *track;
    uint64_t change;
    struct home *home;
    int64_t wanted; /* the greatest min-versions at that home or below it */
};

struct court {
    struct regimes regimes;
    struct reader *reader;
    struct map homes;
    struct ARRAY(struct hearing) counted; /* those whose outcome depends on newer ones */
    struct ARRAY(struct removal) removals;
    uint64_t sizes[RULE_LIMIT];

    /* Of the track that is being judged. */
    struct homes here;
    uint64_t here_moment; /* 0 if `here` has to be found anew */
    uint64_t here_since;  /* it holds from this moment to that one */

    struct ARRAY(const struct regime *) below;
    struct steps names;
    struct buffer path;
};

static void court_free(struct court *court)
{
    regimes_free(&court->regimes);
    map_free_pointers(&court->homes);
    free(court->counted.items);
    free(court->removals.items);
    free(court->here.items);
    free(court->below.items);
    free(court->names.items);
    buffer_free(&court->path);
}

static int find_home(struct court *court, uint64_t line, struct slice path, struct home **home)
{
    const struct pruning *pruning = court->regimes.pruning;
    XXH128_hash_t hash = XXH3_128bits_withSeed(path.data, path.size, line);
    uint64_t key = hash.low64 | 1;
    while ((*home = map_pointer(&court->homes, key)) && (*home)->check != hash.high64)
        key += 2;
    if (*home)
        return 0;
    AUTO_FREE struct home *made = malloc(sizeof *made);
    TRY(made ? map_put_pointer(&court->homes, key, made) : -ENOMEM);
    *home = TAKE(made);
    **home = (struct home){hash.high64, .in_reach = path_within(path, pruning->path)};
    struct ruling ruling = rules_for(pruning->rules, path);
    return regimes_find(&court->regimes, &ruling.policy, ruling.sources[POLICY_MAX_SIZE],
                        &(*home)->regime);
}

/* A directory stays as long as any rule may keep something below it, so that it can be reached. */
static int add_regimes_below(struct court *court, const struct home *home, struct slice path)
{
    const struct rules *rules = court->regimes.pruning->rules;
    for (const struct rule *rule = rules->items; rule < rules->items + rules->count; rule++) {
        struct policy policy = home->regime->policy;
        if (path_within(rule->scope.path, path))
            policy = rules_within(rules, rule);
        else if (rule->scope.glob.size && path_within(path, rule->scope.path))
            policy_overlay(&policy, &rule->policy);
        else
            continue;
        const struct regime *regime = NULL;
        TRY(regimes_find(&court->regimes, &policy, 0, &regime));
        TRY(array_push(&court->below, regime));
    }
    return 0;
}

static int add_home(struct court *court, const struct track *track)
{
    struct home *home = NULL;
    struct slice path = buffer_slice(&court->path);
    TRY(buffer_status(&court->path));
    TRY(find_home(court, track->line, path, &home));
    TRY(S_ISDIR(track->mode) ? add_regimes_below(court, home, path) : 0);
    return array_push(&court->here, home);
}

/* Any directory above the name may have been moved there. */
static int add_home_by_name(struct court *court, const struct track *track, struct view view,
                            const struct step *name)
{
    struct range life = {track->states->change, view.moment + 1};
    struct range move;
    struct entry parent = {0};
    TRY(path_of(view, name->directory, &court->path));
    if (ranges_take(&court->regimes.cull->census.moves, &life, &move))
        TRY(path_resolve(view, buffer_slice(&court->path), &parent));
    court->here_since = max_u64(court->here_since, parent.change);
    put_path_name(&court->path, slice_text(name->name));
    return add_home(court, track);
}

static int find_homes(struct court *court, const struct track *track, uint64_t moment)
{
    if (moment <= court->here_moment && moment >= court->here_since)
        return 0;
    struct view view = view_of(court->reader, track->line, moment);
    court->here_moment = moment;
    court->here_since = court->here.count = court->below.count = court->path.size = 0;
    if (track->ino == ROOT_INO)
        return add_home(court, track);
    TRY(path_names(view, track->ino, &court->names));
    for (size_t i = 0; i < court->names.count; i++) {
        TRY(or_absent(add_home_by_name(court, track, view, &court->names.items[i])));
    }
    return 0;
}

static void vote(struct court *court, const struct hearing *hearing, enum reason reason,
                 bool protected)
{
    struct state *state = hearing->state;
    protected |= hearing->end > hearing->home->regime->min_age;
    if (!hearing->home->in_reach || hearing->end == PRESENT)
        reason = REASON_NONE;
    if (reason && protected && !state->spared)
        court->regimes.cull->protected += state_is_version(hearing->track, state);
    state->spared |= !reason || protected;
    state->reason = state->spared ? REASON_NONE : (uint8_t)reason;
}

static bool counts(const struct policy *policy)
{
    return policy_value(policy, POLICY_MIN_VERSIONS) > 0 ||
           policy_value(policy, POLICY_MAX_VERSIONS) >= 0 ||
           policy_value(policy, POLICY_MAX_SIZE) >= 0;
}

static int hear_at_homes(struct court *court, struct hearing hearing)
{
    const struct regimes *regimes = &court->regimes;
    struct state *state = hearing.state;
    state->spared |= court->here.count == 0;
    for (size_t i = 0; i < court->below.count; i++) {
        const struct regime *regime = court->below.items[i];
        state->spared |=
            hearing.end > regime->min_age || !regime_judge(regimes, regime, state, hearing.end);
    }
    state->reason = state->spared ? REASON_NONE : state->reason;
    for (size_t i = 0; i < court->here.count; i++) {
        hearing.home = court->here.items[i];
        const struct regime *regime = hearing.home->regime;
        if (!S_ISDIR(hearing.track->mode) && counts(&regime->policy))
            TRY(array_push(&court->counted, hearing));
        else
            vote(court, &hearing, regime_judge(regimes, regime, state, hearing.end), false);
    }
    return 0;
}

/* Whether the file had one name until this state, and nothing has that name now: 1 or 0. */
static int leaves_free_name(struct court *court, const struct track *track,
                            const struct state *state)
{
    struct view view = view_of(court->reader, track->line, state->change - 1);
    struct entry entry;
    TRY(path_names(view, track->ino, &court->names));
    if (court->names.count != 1)
        return 0;
    const struct step *name = court->names.items;
    int result =
        view_lookup(view_at(view, PRESENT), name->directory, slice_text(name->name), &entry);
    TRY(or_absent(result));
    return result == -ENOENT;
}

/* How many states the file had under a temporary name: one that it left as soon as it was written.
 */
static int count_passing(struct court *court, const struct track *track, size_t *count)
{
    const struct state *first = track->states;
    const struct state *end = first + track->count;
    const struct state *moved = first + 1;
    const struct state *written = first;
    for (; moved < end && !moved->named; moved++)
        written = moved->written && moved->version == first->version ? moved : written;
    *count = 0;
    if (S_ISDIR(track->mode) || track->inherited || moved == end || !moved->linked ||
        moved->backup ||
        !census_is_soon(&court->regimes.cull->census, written->change, moved->change))
        return 0;
    int is_free = leaves_free_name(court, track, moved);
    *count = is_free > 0 ? (size_t)(moved - first) : 0;
    return is_free;
}

/* At the homes that `placed` has, which is the state itself unless that is passing. */
static int hear_state(struct court *court, struct hearing hearing, const struct state *placed)
{
    const struct census *census = &court->regimes.cull->census;
    uint64_t end = min_u64(state_end(hearing.track, placed), census->head + 1);
    for (; end > placed->change; end = court->here_since) {
        TRY(find_homes(court, hearing.track, end - 1));
        TRY(hear_at_homes(court, hearing));
    }
    return 0;
}

/* For a directory's last state before it was removed. */
static int note_removal(struct court *court, const struct track *track, uint64_t change)
{
    TRY(find_homes(court, track, change - 1));
    if (court->here.count == 0)
        return 0;
    struct home *home = court->here.items[0];
    struct removal removal = {track, change, home,
                              policy_value(&home->regime->policy, POLICY_MIN_VERSIONS)};
    for (size_t i = 0; i < court->below.count; i++) {
        int64_t wanted = policy_value(&court->below.items[i]->policy, POLICY_MIN_VERSIONS);
        removal.wanted = wanted > removal.wanted ? wanted : removal.wanted;
    }
    return removal.wanted > 0 ? array_push(&court->removals, removal) : 0;
}

static int hear_track(struct court *court, const struct track *track)
{
    const struct census_line *line = census_line(&court->regimes.cull->census, track->line);
    uint64_t last = line && line->arrival ? line->last : PRESENT;
    size_t passing = 0;
    TRY(count_passing(court, track, &passing));
    for (size_t i = track->count > 1 || last < PRESENT ? track->count : 0; i-- > 0;) {
        struct state *state = &track->states[i];
        const struct state *placed =
            state->backup ? state - 1 : &track->states[max_u64(i, passing)];
        if (i + 1 == track->count || state[1].named)
            court->here_moment = 0;
        if (state->dropped || !state->linked)
            continue;
        struct hearing hearing = {min_u64(state_end(track, placed), last),
                                  min_u64(state_end(track, state), last), track, state,
                                  .passing = placed != state};
        if (S_ISDIR(track->mode) && last == PRESENT && hearing.end != PRESENT && !state[1].linked)
            TRY(note_removal(court, track, hearing.end));
        TRY(hear_state(court, hearing, placed));
    }
    return 0;
}

static int newest_first(const void *first, const void *second)
{
    const struct hearing *a = first;
    const struct hearing *b = second;
    int order = compare_u64(b->order, a->order) ?: a->passing - b->passing;
    order = order ?: compare_u64(b->state->change, a->state->change);
    return order ?: compare_u64((uintptr_t)a->home, (uintptr_t)b->home);
}

/* Returns whether the state is the last of a version. Those that are passing share one number. */
static bool count_version(const struct hearing *hearing)
{
    struct home *home = hearing->home;
    if (hearing->passing)
        return state_ends_version(hearing->track, hearing->state) &&
               policy_value(&home->regime->policy, POLICY_MIN_VERSIONS) > 0;
    if (home->track == hearing->track && home->version == hearing->state->version)
        return false;
    home->track = hearing->track;
    home->version = hearing->state->version;
    home->old_versions += hearing->end != PRESENT;
    return true;
}

static bool exceeds(uint64_t amount, int64_t limit)
{
    return limit != POLICY_OFF && amount > (uint64_t)limit;
}

static void hear_counted(struct court *court, const struct hearing *hearing, bool weighed)
{
    const struct regime *regime = hearing->home->regime;
    const struct policy *policy = &regime->policy;
    const struct state *state = hearing->state;
    const struct census_line *line =
        census_line(&court->regimes.cull->census, hearing->track->line);
    bool protected =
        count_version(hearing) && !(line && line->arrival) &&
        (int64_t)hearing->home->old_versions <= policy_value(policy, POLICY_MIN_VERSIONS);
    enum reason reason = regime_judge(&court->regimes, regime, state, hearing->end);
    if (!reason && exceeds(hearing->home->old_versions, policy_value(policy, POLICY_MAX_VERSIONS)))
        reason = REASON_MAX_VERSIONS;
    if (!reason && hearing->end != PRESENT && policy_value(policy, POLICY_MAX_SIZE) >= 0) {
        uint64_t *size = &court->sizes[regime->size_rule];
        *size += weighed || state->weight < 0 ? 0 : (uint64_t)state->weight;
        reason = exceeds(*size, policy->values[POLICY_MAX_SIZE]) ? REASON_MAX_SIZE : REASON_NONE;
    }
    vote(court, hearing, reason, protected);
}

static void spare(struct state *state)
{
    if (state) {
        state->spared = true;
        state->reason = REASON_NONE;
    }
}

/* Its last full listing and the way there; and its emptying, by which a restore finds that. */
static int spare_listing(struct court *court, const struct removal *removal)
{
    const struct census *census = &court->regimes.cull->census;
    const struct track *track = removal->track;
    struct view view = view_of(court->reader, track->line, PRESENT);
    AUTO_LOADED last = {0};
    uint64_t full = 0;
    TRY(timeline_load(court->reader, removal->change, &last));
    TRY(trail_before_removal(view, track->ino, &last.change, &full));
    for (struct state *state = track_state(track, full) ?: track->states;
         state->change < removal->change; state++)
        spare(state);
    court->names.count = 0;
    int result = path_climb(view_at(view, full), track->ino, &court->names);
    for (size_t i = 0; i < court->names.count; i++) {
        struct track *above = NULL;
        spare(census_state(census, track->line, full, court->names.items[i].directory, &above));
    }
    return or_absent(result);
}

static int latest_first(const void *a, const void *b)
{
    return compare_u64(((const struct removal *)b)->change, ((const struct removal *)a)->change);
}

/* The files that min-versions keeps of a removed tree can be restored only with its listings. */
static int spare_removed_trees(struct court *court)
{
    array_sort(&court->removals, latest_first);
    for (size_t i = 0; i < court->removals.count; i++) {
        const struct removal *removal = &court->removals.items[i];
        if (!exceeds(++removal->home->old_directories, removal->wanted))
            TRY(spare_listing(court, removal));
    }
    return 0;
}

static int find_settings_horizon(struct court *court)
{
    const struct pruning *pruning = court->regimes.pruning;
    struct home *root = NULL;
    TRY(find_home(court, MAIN_LINE, NO_DATA, &root));
    if (root->in_reach)
        court->regimes.cull->settings_until =
            max_u64(regime_reach(root->regime), min_u64(pruning->before, root->regime->min_age));
    return 0;
}

int cull_judge(struct cull *cull, const struct pruning *pruning, struct reader *reader)
{
    if (!pruning->before && !pruning->between[1] && !rules_drop(pruning->rules))
        return 0;
    CLEANUP(court_free) struct court court = {{cull, .pruning = pruning}, .reader = reader};
    const struct progress *progress = &pruning->progress;
    for (size_t i = 0; i < cull->census.tracks.count; i++) {
        TRY(hear_track(&court, cull->census.tracks.items[i]));
        TRY(progress->step && i % KIB == 0 ? progress->step(progress->context, "planning", 0, 0)
                                           : 0);
    }
    array_sort(&court.counted, newest_first);
    const struct hearing *counted = court.counted.items;
    for (size_t i = 0; i < court.counted.count; i++)
        hear_counted(&court, &counted[i], i && counted[i].state == counted[i - 1].state);
    TRY(spare_removed_trees(&court));
    return find_settings_horizon(&court);
}
