#include "upkeep/regime.h"

void regimes_free(struct regimes *regimes)
{
    while (regimes->first) {
        struct regime *regime = regimes->first;
        regimes->first = regime->next;
        free(regime);
    }
    ranges_free(&regimes->version_ends);
}

static bool policy_equal(const struct policy *a, const struct policy *b)
{
    return a->given == b->given && memcmp(a->values, b->values, sizeof a->values) == 0 &&
           a->thin.count == b->thin.count &&
           memcmp(a->thin.steps, b->thin.steps, sizeof a->thin.steps) == 0;
}

static int find_version_ends(struct regimes *regimes)
{
    const struct census *census = &regimes->cull->census;
    for (size_t i = 0; i < census->tracks.count; i++) {
        const struct track *track = census->tracks.items[i];
        for (const struct state *state = track->states; state < track->states + track->count;
             state++) {
            if (!state->dropped && state->linked &&
                (state_ends_version(track, state) || state[1].named))
                TRY(ranges_add(&regimes->version_ends, state->change, state->change + 1));
        }
    }
    ranges_settle(&regimes->version_ends);
    return 0;
}

static int find_horizon(struct regimes *regimes, int64_t age, uint64_t otherwise, uint64_t *moment)
{
    *moment = otherwise;
    return age == POLICY_OFF ? 0 : cull_horizon(regimes->cull, regimes->pruning, age, moment);
}

static int prepare(struct regimes *regimes, struct regime *regime)
{
    const struct policy *policy = &regime->policy;
    TRY(find_horizon(regimes, policy_value(policy, POLICY_MIN_AGE), PRESENT, &regime->min_age));
    TRY(find_horizon(regimes, policy_value(policy, POLICY_MAX_AGE), 0, &regime->max_age));
    if (policy_value(policy, POLICY_THIN) == POLICY_OFF)
        regime->policy.thin = (struct thin){0};
    for (size_t i = 0; i < policy->thin.count; i++)
        TRY(find_horizon(regimes, policy->thin.steps[i].from, 0, &regime->thin[i]));
    return policy->thin.count && !regimes->version_ends.settled ? find_version_ends(regimes) : 0;
}

int regimes_find(struct regimes *regimes, const struct policy *policy, size_t size_rule,
                 const struct regime **regime)
{
    for (*regime = regimes->first; *regime; *regime = (*regime)->next) {
        if ((*regime)->size_rule == size_rule && policy_equal(&(*regime)->policy, policy))
            return 0;
    }
    struct regime *made = malloc(sizeof *made);
    if (!made)
        return -ENOMEM;
    *made = (struct regime){*policy, size_rule, .next = regimes->first};
    *regime = regimes->first = made;
    return prepare(regimes, made);
}

/* Each step also keeps what the next will want. */
static bool thinning_keeps(const struct regimes *regimes, const struct regime *regime,
                           const struct state *state, uint64_t end)
{
    const struct thin *thin = &regime->policy.thin;
    size_t reached = 0;
    while (reached < thin->count && end <= regime->thin[reached])
        reached++;
    if (reached == 0 || thin->steps[reached - 1].every == EVERY_WRITE)
        return true;
    int64_t every = thin->steps[reached - 1].every;
    if (every == EVERY_VERSION) {
        struct range seen = {state->change, end};
        struct range found;
        if (ranges_take(&regimes->version_ends, &seen, &found))
            return true;
        every = reached < thin->count ? thin->steps[reached].every : 0;
    }
    const struct census *census = &regimes->cull->census;
    return every && span_of(census_time(census, state->change), every) !=
                        span_of(census_time(census, end), every);
}

enum reason regime_judge(const struct regimes *regimes, const struct regime *regime,
                         const struct state *state, uint64_t end)
{
    const struct pruning *pruning = regimes->pruning;
    if (end <= pruning->before)
        return REASON_BEFORE;
    if (state->change > pruning->between[0] && end <= pruning->between[1])
        return REASON_BETWEEN;
    if (!policy_keeps_history(&regime->policy))
        return REASON_HISTORY_OFF;
    if (end <= regime->max_age)
        return REASON_MAX_AGE;
    return thinning_keeps(regimes, regime, state, end) ? REASON_NONE : REASON_THIN;
}

uint64_t regime_reach(const struct regime *regime)
{
    uint64_t reach = regime->max_age;
    for (size_t i = 0; i < regime->policy.thin.count; i++)
        reach = max_u64(reach, regime->policy.thin.steps[i].every > 0 ? regime->thin[i] : 0);
    return min_u64(reach, regime->min_age);
}
