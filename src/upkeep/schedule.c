#include "upkeep/schedule.h"

#include "history/snapshots.h"
#include "upkeep/regime.h"
#include "volume/path.h"

struct taken {
    int64_t time;
    uint64_t moment;
};

/* The scheduled snapshots of one path, oldest first. */
struct series {
    struct slice path;
    struct ARRAY(struct taken) taken;
};

#define AUTO_SERIES CLEANUP(series_free) struct series

static void series_free(struct series *series)
{
    free(series->taken.items);
}

static int add_taken(void *context, const struct snapshot *snapshot)
{
    struct series *series = context;
    if (!snapshot->scheduled || !slice_equal(snapshot->path, series->path))
        return 0;
    return array_push(&series->taken, (struct taken){snapshot->time, snapshot->moment});
}

static int by_moment(const void *a, const void *b)
{
    return compare_u64(((const struct taken *)a)->moment, ((const struct taken *)b)->moment);
}

static int find_series(struct reader *reader, struct series *series)
{
    TRY(snapshots_each(view_of(reader, MAIN_LINE, PRESENT), add_taken, series));
    array_sort(&series->taken, by_moment);
    return 0;
}

static int64_t interval_of(const struct rule *rule)
{
    return policy_value(&rule->policy, POLICY_SNAPSHOT_EVERY);
}

bool rules_schedule(const struct rules *rules)
{
    bool schedules = false;
    for (size_t i = 0; i < rules->count; i++)
        schedules |= interval_of(&rules->items[i]) > 0;
    return schedules;
}

struct watching {
    struct reader *reader;
    struct slice top;
    struct buffer path;
};

static int touches(void *context, const struct change *change)
{
    struct watching *watching = context;
    struct view view = view_of(watching->reader, MAIN_LINE, change->number);
    for (struct facts facts = facts_of(change); facts_next(&facts);) {
        int result = facts.fact.kind == FACT_INODE ? path_of(view, facts.fact.ino, &watching->path)
                                                   : -ENOENT;
        if (result == 0 && path_within(buffer_slice(&watching->path), watching->top))
            return 1;
        TRY(or_absent(result));
    }
    return 0;
}

/* 1 or 0. */
static int has_changed(struct reader *reader, struct slice path, uint64_t since)
{
    struct watching watching = {reader, .top = path};
    int result =
        timeline_each(view_of(reader, MAIN_LINE, PRESENT), since, NEWEST_FIRST, touches, &watching);
    buffer_free(&watching.path);
    return result;
}

/* Sets `ino` if a snapshot is due now, and `behind` if this span has had its one. */
static int find_due(struct store *store, const struct rule *rule, int64_t now, uint64_t *ino,
                    bool *behind)
{
    AUTO_READER reader;
    store_begin(store, &reader);
    AUTO_SERIES series = {.path = rule->scope.path};
    struct entry entry;
    int result = path_resolve(view_of(&reader, MAIN_LINE, PRESENT), series.path, &entry);
    if (result < 0)
        return or_absent(result);
    TRY(find_series(&reader, &series));
    const struct taken *last =
        series.taken.count ? &series.taken.items[series.taken.count - 1] : NULL;
    int64_t every = interval_of(rule);
    if (last && span_of(last->time, every) == span_of(now, every)) {
        *behind = true;
        return 0;
    }
    int changed =
        !last || entry.change > last->moment ? 1 : has_changed(&reader, series.path, last->moment);
    *ino = changed > 0 ? entry.target : 0;
    return changed;
}

int schedule_take(struct volume *volume, const struct rules *rules, struct schedule *next)
{
    struct caller self = caller_self();
    *next = (struct schedule){0};
    for (const struct rule *rule = rules->items; rule < rules->items + rules->count; rule++) {
        struct snapshot snapshot = {.line = MAIN_LINE, .moment = PRESENT, .scheduled = true};
        int64_t every = interval_of(rule);
        int64_t now = clock_wall();
        if (every <= 0)
            continue;
        TRY(find_due(volume->store, rule, now, &snapshot.ino, &next->behind));
        TRY(snapshot.ino ? snapshot_take(volume, &self, &snapshot, NULL) : 0);
        int64_t wait = every - now % every + MILLISECOND;
        next->wait = next->wait && next->wait < wait ? next->wait : wait;
    }
    return 0;
}

/* A snapshot is as old as the moment of the next, and the last of each span stays. */
static bool has_expired(const struct regime *regime, const struct taken *taken)
{
    const struct thin *thin = &regime->policy.thin;
    uint64_t end = taken[1].moment;
    int64_t every = 0;
    for (size_t i = 0; i < thin->count && end <= regime->thin[i]; i++)
        every = thin->steps[i].every;
    return end <= regime->min_age &&
           (end <= regime->max_age ||
            (every > 0 && span_of(taken[0].time, every) == span_of(taken[1].time, every)));
}

int schedule_find_expired(struct cull *cull, const struct pruning *pruning, struct reader *reader,
                          struct snapshot_times *times)
{
    CLEANUP(regimes_free) struct regimes regimes = {cull, .pruning = pruning};
    const struct rules *rules = pruning->rules;
    for (const struct rule *rule = rules->items; rule < rules->items + rules->count; rule++) {
        if (interval_of(rule) <= 0 || !path_within(rule->scope.path, pruning->path))
            continue;
        struct policy policy = {1U << POLICY_THIN, {[POLICY_THIN] = 1}, thin_default};
        struct policy given = rules_within(rules, rule);
        policy_overlay(&policy, &given);
        const struct regime *regime = NULL;
        AUTO_SERIES series = {.path = rule->scope.path};
        TRY(regimes_find(&regimes, &policy, 0, &regime));
        TRY(find_series(reader, &series));
        for (size_t i = 0; i + 1 < series.taken.count; i++) {
            const struct taken *taken = &series.taken.items[i];
            TRY(has_expired(regime, taken) ? array_push(times, taken->time) : 0);
        }
    }
    return 0;
}
