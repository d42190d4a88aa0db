/*
 * Power cuts at every I/O of seeded workloads.
 *
 *     test_cuts [CUTS [FIRST-SEED]]
 *
 * It runs whole workloads until it has made that many cuts. A failure names its seed, and the same
 * seed gives the same failure. It does without cmocka, whose signal handlers would displace those
 * with which the store survives a damaged index.
 */
#include <inttypes.h>

#include "crash/must.h"
#include "crash/survival.h"

#define DEFAULT_CUTS 2000
#define RANDOM_STEPS 50
#define FAILURE_LIMIT 10

/* So that even a short run has every kind of step, each with something to work on. */
static const char *const scripts[] = {
    "wwovSwwtamIcrUnwPwohRwS|MwwowMUwpwDwPwXv",
};

/* Syncs of this kind, on paths that contain this text, are acknowledged and not carried out. */
struct omission {
    enum disk_call call;
    const char *text;
};

struct run {
    const struct story *story;
    struct rig rig;
    struct judge *judge;
    size_t step;
    const struct state *floor;
    bool failed;
};

static int omit(void *context, enum disk_call call, const char *path)
{
    const struct omission *omission = context;
    return call == omission->call && strstr(path, omission->text) ? DISK_PRETEND : 0;
}

static void cut(struct run *run, const struct state *acknowledged, const char *when,
                const char *path)
{
    if (run->failed)
        return;
    struct judge *judge = run->judge;
    run->floor = story_floor(run->floor, &run->rig);
    struct span allowed = {run->floor, story_step(run->story, run->step).last};
    if (survives_cut(judge, &run->rig, allowed) &&
        (random_below(&judge->random, 5) || survives_kill(judge, &run->rig, allowed, acknowledged)))
        return;
    run->failed = true;
    struct error cause = judge->verdict;
    error_format(&judge->verdict, 0, "seed %" PRIu64 ", step %zu (%s) of %s, cut before %s %s: %s",
                 run->story->seed, run->step, step_kind_of(run->story->script[run->step])->name,
                 run->story->script, when, path, cause.text);
}

/* A cut before a call that only reads would find what one before the next write finds. */
static int cut_before_call(void *context, enum disk_call call, const char *path)
{
    struct run *run = context;
    if (call >= CALL_CREATE)
        cut(run, story_step(run->story, run->step).first, disk_call_name(call), path);
    const struct disk_hook *hook = &run->judge->hook;
    return hook->before ? hook->before(hook->context, call, path) : 0;
}

static bool survives_story(struct judge *judge, const struct story *story)
{
    struct run run = {story, .judge = judge, .floor = story->states.items};
    rig_make(&run.rig, story->geometry);
    run.rig.disk->hook = (struct disk_hook){cut_before_call, &run};
    for (; run.step < story->length && !run.failed; run.step++) {
        MUST(step_run(&run.rig, story->script[run.step], story->seed, run.step) == 0);
        run.floor = story_floor_after(story, run.step, run.floor, &run.rig);
        cut(&run, story_step(story, run.step).last, "the next", "step");
    }
    rig_free(&run.rig);
    return !run.failed;
}

static const char *script_of(uint64_t seed, struct buffer *letters)
{
    if (seed < COUNT_OF(scripts))
        return scripts[seed];
    put_random_script(letters, &(struct random){seed}, RANDOM_STEPS);
    return buffer_text(letters);
}

static bool every_cut_is_survived(size_t cuts, uint64_t first_seed)
{
    struct judge total = {0};
    size_t failures = 0;
    uint64_t seed = first_seed;
    for (; total.cuts < cuts && failures < FAILURE_LIMIT; seed++) {
        AUTO_BUFFER letters = {0};
        AUTO_STORY story;
        AUTO_JUDGE judge;
        story_record(&story, script_of(seed, &letters), seed);
        judge_make(&judge, &story);
        if (!survives_story(&judge, &story)) {
            printf("FAILED: %s\n", judge.verdict.text);
            failures++;
        }
        total.cuts += judge.cuts;
        total.later_cuts += judge.later_cuts;
        total.kills += judge.kills;
        total.recoveries += judge.recoveries;
    }
    printf("%zu power cuts (%zu during or soon after a recovery), %zu kills and %zu "
           "recoveries in %" PRIu64 " workloads\n",
           total.cuts, total.later_cuts, total.kills, total.recoveries, seed - first_seed);
    return failures == 0;
}

static bool is_noticed(const struct story *story, struct omission omission)
{
    AUTO_JUDGE judge;
    judge_make(&judge, story);
    judge.hook = (struct disk_hook){omit, &omission};
    bool noticed = !survives_story(&judge, story);
    printf("without %s %s: %s\n", disk_call_name(omission.call), omission.text,
           noticed ? judge.verdict.text : "FAILED: nothing goes wrong");
    return noticed;
}

static bool every_missing_sync_is_noticed(void)
{
    const struct omission omissions[] = {
        {CALL_SYNC, "format.new"},   {CALL_SYNC_FOLDER, "."}, {CALL_SYNC, "log/"},
        {CALL_SYNC_FOLDER, "log"},   {CALL_SYNC, ".heads"},   {CALL_SYNC, ".data"},
        {CALL_SYNC_FOLDER, "packs"},
    };
    AUTO_STORY story;
    AUTO_JUDGE judge;
    story_record(&story, "wSwPw", 0);
    judge_make(&judge, &story);
    bool noticed = survives_story(&judge, &story);
    if (!noticed)
        printf("FAILED with every sync: %s\n", judge.verdict.text);
    for (size_t i = 0; i < COUNT_OF(omissions); i++)
        noticed &= is_noticed(&story, omissions[i]);
    return noticed;
}

int main(int count, char **arguments)
{
    setlinebuf(stdout);
    size_t cuts = count > 1 ? strtoull(arguments[1], NULL, 10) : DEFAULT_CUTS;
    uint64_t first_seed = count > 2 ? strtoull(arguments[2], NULL, 10) : 0;
    return every_cut_is_survived(cuts, first_seed) && every_missing_sync_is_noticed() ? 0 : 1;
}
