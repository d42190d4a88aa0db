/*
 * The sweep goes from the newest data to the oldest. A pack refers only to its own literals and to
 * those of earlier packs, so on reaching a pack the sweep has seen everything that needs it.
 */
#include "store/pack/sweep.h"

#include "store/pack/copy.h"
#include "store/pack/encode.h"
#include "store/pack/heads.h"

int live_add(struct ranges *live, const struct record *record, struct slice body)
{
    struct blob blob = record_blob(record);
    struct change change;
    bool whole = blob.size == 0;
    if (change_decode(body, blob, &change) < 0)
        change.facts.size = 0;
    for (struct facts facts = facts_of(&change); facts_next(&facts);) {
        const struct piece *piece = &facts.fact.piece;
        if (facts.fact.kind != FACT_RANGE || !piece->blob.address ||
            piece->blob.address >= BLOB_ELSEWHERE)
            continue;
        uint64_t key = piece->blob.address + piece->skip;
        if (key == blob.address && piece->length == blob.size)
            whole = true;
        else
            TRY(ranges_add(live, key, key + piece->length));
    }
    /* Taking in the head lets a run of such records be one range. */
    return whole ? ranges_add(live, record->position, record_end(record)) : 0;
}

struct sweep {
    struct job *job;
    const struct ranges *live;
    struct ranges literals; /* that are needed */
    bool estimating;
    uint64_t freed;
    uint64_t dead; /* keys of the unit in hand */
    uint64_t kept;
};

static void sweep_free(struct sweep *sweep)
{
    ranges_free(&sweep->literals);
}

static int note_extent(void *context, struct extent extent)
{
    struct sweep *sweep = context;
    sweep->dead += extent.length;
    for (struct range rest = {extent.key, extent.key + extent.length}, part;
         ranges_take(sweep->live, &rest, &part);) {
        uint64_t literal = extent.literal + (part.from - extent.key);
        TRY(ranges_add(&sweep->literals, literal, literal + (part.to - part.from)));
        sweep->dead -= part.to - part.from;
    }
    return 0;
}

static int sweep_pack(struct sweep *sweep, struct pack *pack)
{
    struct job *job = sweep->job;
    TRY(each_extent(job, pack, note_extent, sweep));
    ranges_settle(&sweep->literals);
    const struct directory *directory = pack->directory;
    bool affected = sweep->dead || !directory;
    for (size_t i = 0; directory && i < directory->of[FRAME_LITERALS].count; i++) {
        const struct frame *frame = &directory->of[FRAME_LITERALS].items[i];
        uint64_t used = ranges_count(&sweep->literals, frame->first, frame->first + frame->span);
        if (used < frame->used) {
            affected = true;
            sweep->freed += frame->stored * (frame->used - used) / frame->used;
        }
    }
    if (!affected || sweep->estimating)
        return 0;
    TRY(copy_packs(job, &pack, 1, (struct kept){sweep->live, &sweep->literals}));
    return job_commit(job);
}

static int note_record(void *context, const struct record *record)
{
    struct sweep *sweep = context;
    struct blob blob = record_blob(record);
    uint64_t kept = ranges_count(sweep->live, blob.address, blob.address + blob.size);
    sweep->dead += blob.size - kept;
    sweep->kept += kept;
    return job_step(sweep->job, 0, record_head_size(record));
}

/* Nobody can say what the lost records held, so their bytes count as dead. */
static int note_loss(void *context, uint64_t from, uint64_t to, bool lost)
{
    struct sweep *sweep = context;
    sweep->dead += lost ? to - from : 0;
    return job_meet_damage(sweep->job, from, to, lost);
}

static int sweep_segment(struct sweep *sweep, struct unit unit)
{
    struct job *job = sweep->job;
    TRY(log_replay_range(job->log, NULL, unit.range,
                         &(struct replay){note_record, note_loss, .context = sweep}));
    bool switched = shelf_find(job->shelf, PACK_HEADS, unit.range.from);
    if (!sweep->dead && !switched)
        return 0;
    sweep->freed += unit.range.to - unit.range.from - sweep->kept;
    if (sweep->estimating)
        return 0;

    if (!switched)
        TRY(heads_pack(job, unit.range));
    AUTO_PLAN plan = plan_of(job, unit.range.from, sweep->live);
    TRY(plan_add(&plan, unit));
    uint64_t done = job->done;
    TRY(encode_plan(&plan));
    job->done = done;
    TRY(job_commit(job));
    return each_extent(job, shelf_find(job->shelf, PACK_DATA, unit.range.from), note_extent, sweep);
}

static int sweep_units(struct sweep *sweep, struct ranges *live, uint64_t end)
{
    struct job *job = sweep->job;
    TRY(ranges_add(live, end, UINT64_MAX));
    ranges_settle(live);
    AUTO_ARRAY struct units units = {0};
    TRY(job_units(job, PACK_DATA, &units));
    job_stage(job, sweep->estimating ? "estimating" : "freeing", job->end);
    for (size_t i = units.count; i-- > 0;) {
        struct unit unit = units.items[i];
        sweep->dead = sweep->kept = 0;
        if (unit.pack)
            TRY(sweep_pack(sweep, unit.pack));
        else if (unit.range.from < end)
            TRY(sweep_segment(sweep, unit));
        TRY(job_step(job, unit.range.to - unit.range.from, MIB));
    }
    return 0;
}

int sweep_run(struct job *job, struct ranges *live, uint64_t end)
{
    CLEANUP(sweep_free) struct sweep sweep = {.job = job, .live = live};
    TRY(sweep_units(&sweep, live, end));
    job->draft->unswept = false;
    return job_commit(job);
}

int sweep_estimate(struct job *job, struct ranges *live, uint64_t end, uint64_t *freed)
{
    CLEANUP(sweep_free) struct sweep sweep = {.job = job, .live = live, .estimating = true};
    TRY(sweep_units(&sweep, live, end));
    *freed = sweep.freed;
    return 0;
}

struct survey {
    struct job *job;
    struct ranges *live;
};

static int survey_record(void *context, const struct record *record)
{
    struct survey *survey = context;
    TRY(live_add(survey->live, record, record_body(record)));
    survey->job->done = record->position;
    return job_step(survey->job, 0, record_head_size(record));
}

static int survey_loss(void *context, uint64_t from, uint64_t to, bool lost)
{
    const struct survey *survey = context;
    return job_meet_damage(survey->job, from, to, lost);
}

/* A change that is made after this survey can share only bytes that the survey has found. */
int sweep_resume(struct job *job)
{
    if (!job->shelf->unswept)
        return 0;
    AUTO_RANGES live = {0};
    struct range all = {0, log_end(job->log).position};
    job_stage(job, "reading", all.to);
    TRY(log_replay_range(
        job->log, job->shelf, all,
        &(struct replay){survey_record, survey_loss, .context = &(struct survey){job, &live}}));
    return sweep_run(job, &live, job->shelf->rewritten);
}
