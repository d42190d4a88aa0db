#include "upkeep/thinning.h"

#include "upkeep/regime.h"
#include "volume/thinned.h"

static void extend(struct thinning *thinning, struct thinned_span span)
{
    size_t at = 0;
    while (at < thinning->count && thinning->spans[at].every != span.every)
        at++;
    if (at < thinning->count)
        thinning->spans[at].until = max_u64(thinning->spans[at].until, span.until);
    else if (at < THINNED_SPAN_LIMIT && span.until)
        thinning->spans[thinning->count++] = span;
}

static int take_rule(struct regimes *regimes, const struct rule *rule, struct thinnings *thinnings)
{
    size_t at = 0;
    while (at < thinnings->count && scope_compare(&thinnings->items[at].scope, &rule->scope) != 0)
        at++;
    if (at == thinnings->count)
        TRY(array_push(thinnings, (struct thinning){.scope = rule->scope}));
    struct policy policy = rules_within(regimes->pruning->rules, rule);
    const struct regime *regime = NULL;
    TRY(regimes_find(regimes, &policy, 0, &regime));
    const struct thin *thin = &regime->policy.thin;
    for (size_t i = 0; policy_keeps_history(&policy) && i < thin->count; i++) {
        if (thin->steps[i].every != EVERY_WRITE)
            extend(&thinnings->items[at], (struct thinned_span){
                                              thin->steps[i].every,
                                              min_u64(regime->thin[i], regime->min_age),
                                          });
    }
    return 0;
}

static bool bears_on_thinning(const struct policy *policy)
{
    return policy_gives(policy, POLICY_THIN) || policy_gives(policy, POLICY_HISTORY) ||
           policy_gives(policy, POLICY_MIN_AGE);
}

static int by_scope(const void *a, const void *b)
{
    return scope_compare(&((const struct thinning *)a)->scope,
                         &((const struct thinning *)b)->scope);
}

static int encode(struct cull *cull, const struct pruning *pruning, struct buffer *value)
{
    CLEANUP(regimes_free) struct regimes regimes = {cull, .pruning = pruning};
    AUTO_READER reader;
    store_begin(pruning->volume->store, &reader);
    AUTO_ARRAY struct thinnings thinnings = {0};
    TRY(thinnings_load(&reader, &thinnings));
    for (size_t i = 0; i < pruning->rules->count; i++) {
        const struct rule *rule = &pruning->rules->items[i];
        TRY(bears_on_thinning(&rule->policy) ? take_rule(&regimes, rule, &thinnings) : 0);
    }
    array_sort(&thinnings, by_scope);
    put_thinnings(value, &thinnings);
    return buffer_status(value);
}

int thinning_record(struct cull *cull, const struct pruning *pruning)
{
    AUTO_BUFFER value = {0};
    TRY(encode(cull, pruning, &value));
    /* Without the record a thinned time gives ENODATA, which is unhelpful but true. */
    if (value.size > VALUE_LIMIT)
        return 0;
    struct caller self = caller_self();
    struct slice bytes = buffer_slice(&value);
    AUTO_EDIT edit;
    TRY(edit_begin(&edit, pruning->volume->store, MAIN_LINE, OP_PRUNE, &self.actor));
    edit_setting(&edit, THINNED_SETTING, &bytes);
    return edit_commit(&edit, NO_DATA);
}
