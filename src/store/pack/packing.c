/* What to pack together, and which packs to merge. */
#include "store/packing.h"

#include "store/pack/copy.h"
#include "store/pack/encode.h"
#include "store/pack/heads.h"
#include "store/pack/sweep.h"

#define STRETCH_LIMIT 300000 /* a pack takes no further segment after so many, to bound memory */
#define TINY (64 * KIB)
#define MERGED_HEADS_LIMIT MIB
#define MERGED_DATA_LIMIT (16 * MIB)

static uint64_t span_of(struct range range)
{
    return range.to - range.from;
}

/*
 * Whether an older pack joins the newer bytes after it. Its own bytes then end up in a pack at
 * least half as large again, so each byte is written a logarithmic number of times.
 */
static bool joins(uint64_t older, uint64_t newer, uint64_t limit)
{
    return older <= max_u64(2 * newer, TINY) && older + newer <= limit;
}

/*
 * The newest small packs are encoded again with the segment that follows them, which turns their
 * deltas round to start from the newest version. No other pack can refer to their literals.
 */
static size_t first_to_join(const struct job *job, const struct units *units, size_t segment)
{
    struct range range = units->items[segment].range;
    if (shelf_next(job->shelf, PACK_DATA, range.from))
        return segment;
    for (; segment > 0; segment--) {
        struct unit unit = units->items[segment - 1];
        if (!unit.pack || unit.range.from < job->shelf->rewritten ||
            !joins(span_of(unit.range), span_of(range), job->log->segment_size))
            break;
        range.from = unit.range.from;
    }
    return segment;
}

static int pack_heads_within(struct job *job, struct range range)
{
    while (range.from < range.to) {
        const struct pack *next = shelf_next(job->shelf, PACK_HEADS, range.from);
        uint64_t to = next ? min_u64(next->start, range.to) : range.to;
        if (range.from < to)
            TRY(heads_pack(job, (struct range){range.from, to}));
        range.from = next ? next->end : range.to;
    }
    return 0;
}

static bool is_left_alone(const struct job *job, struct unit unit)
{
    return unit.pack || ranges_count(&job->store->unpackable, unit.range.from, unit.range.to);
}

/*
 * Puts the segment on the draft, and unless `alone` some neighbours. `end` is how far that went.
 * The limit has some slack, because each segment is over its size by part of a record.
 */
static int draft_packs(struct job *job, const struct units *units, size_t segment, bool alone,
                       uint64_t *end)
{
    size_t at = alone ? segment : first_to_join(job, units, segment);
    AUTO_PLAN plan = plan_of(job, units->items[at].range.from, NULL);
    while (at <= segment)
        TRY(plan_add(&plan, units->items[at++]));
    for (; !alone && at < units->count && !is_left_alone(job, units->items[at]) &&
           plan.stretches.count + plan.files.count < STRETCH_LIMIT &&
           units->items[at].range.to - plan.range.from <=
               job->store->pack_limit + job->log->segment_size / 4;
         at++)
        TRY(plan_add(&plan, units->items[at]));
    TRY(pack_heads_within(job, plan.range));
    TRY(encode_plan(&plan));
    *end = plan.range.to;
    return 0;
}

static int pack_next(struct job *job, const struct units *units, size_t segment,
                     struct packing_result *result)
{
    struct range range = units->items[segment].range;
    int outcome = draft_packs(job, units, segment, false, &range.to);
    if (outcome == -EBADMSG || outcome == -ENOSPC) {
        TRY(job_discard(job));
        outcome = draft_packs(job, units, segment, true, &range.to);
    }
    if (outcome == 0) {
        TRY(job_commit(job));
        result->packed += span_of(range);
    }
    if (outcome != -EBADMSG)
        return outcome;
    TRY(ranges_add(&job->store->unpackable, range.from, range.to));
    ranges_settle(&job->store->unpackable);
    return job_discard(job);
}

static int pack_all(struct job *job, struct packing_result *result)
{
    AUTO_ARRAY struct units units = {0};
    job_stage(job, "packing", 0);
    for (;;) {
        TRY(job_units(job, PACK_DATA, &units));
        size_t first = units.count;
        job->done = job->total = result->packed;
        result->damaged = result->given_up = 0;
        for (size_t i = units.count; i-- > 0;) {
            if (units.items[i].pack)
                continue;
            struct range range = units.items[i].range;
            if (!is_left_alone(job, units.items[i])) {
                job->total += span_of(range);
                first = i;
            } else if (ranges_count(&job->given_up.segments, range.from, range.to)) {
                result->given_up += span_of(range);
            } else {
                result->damaged += span_of(range);
            }
        }
        if (first == units.count)
            return 0;
        TRY(pack_next(job, &units, first, result));
    }
}

/* Merges the packs that end at or before `*position`, if some join the last; moves it to before. */
static int merge_before(struct job *job, enum pack_kind kind, uint64_t *position)
{
    struct pack **packs = job->shelf->of[kind].items;
    size_t end = FIRST_WHERE(i, job->shelf->of[kind].count, packs[i]->end > *position);
    *position = 0;
    if (end == 0)
        return 0;
    uint64_t limit = min_u64(kind == PACK_HEADS ? MERGED_HEADS_LIMIT : MERGED_DATA_LIMIT,
                             job->store->pack_limit);
    size_t first = end - 1;
    for (uint64_t size = packs[first]->size; first &&
                                             packs[first - 1]->end == packs[first]->start &&
                                             joins(packs[first - 1]->size, size, limit);)
        size += packs[--first]->size;
    struct range range = {packs[first]->start, packs[end - 1]->end};
    *position = range.from;
    if (end - first == 1)
        return 0;
    int result = kind == PACK_HEADS ? heads_pack(job, range)
                                    : copy_packs(job, packs + first, end - first, (struct kept){0});
    TRY(result == -EBADMSG ? 0 : result);
    return result == 0 ? job_commit(job) : job_discard(job);
}

static int merge_all(struct job *job)
{
    job_stage(job, "merging", 0);
    for (enum pack_kind kind = 0; kind < PACK_KINDS; kind++) {
        for (uint64_t position = UINT64_MAX; position;)
            TRY(merge_before(job, kind, &position));
    }
    return 0;
}

int store_pack(struct store *store, const struct packing *packing, struct packing_result *result)
{
    *result = (struct packing_result){0};
    AUTO_JOB job;
    TRY(job_begin(&job, store, &packing->progress, packing->background));
    TRY(job_take_log(&job, packing->everything));
    /* Damage stays, so only a person who asks has it tried again. */
    if (!packing->background) {
        ranges_free(&store->unpackable);
        store->unsweepable = false;
    }
    TRY(job_accept_damage(&job));
    int swept = store->unsweepable ? 0 : sweep_resume(&job);
    if (swept == -EBADMSG)
        store->unsweepable = true;
    TRY(swept == -EBADMSG ? job_discard(&job) : swept);
    job.despite_damage = false; /* the checksums stay, for a later repair */
    TRY(pack_all(&job, result));
    return merge_all(&job);
}

struct pack_status store_pack_status(struct store *store)
{
    AUTO_SHELF *shelf = log_shelf(&store->log);
    uint64_t last = segments_start_of(&store->log.segments, NO_SEGMENT);
    uint64_t end = log_end(&store->log).position;
    struct pack_status status = {.unpacked = end};
    for (size_t kind = 0; kind < PACK_KINDS; kind++) {
        for (size_t i = 0; i < shelf->of[kind].count; i++) {
            const struct pack *pack = shelf->of[kind].items[i];
            status.packs++;
            status.pack_bytes += pack->size;
            status.unpacked -= kind == PACK_DATA ? pack->end - pack->start : 0;
        }
    }
    bool active = last != NO_SEGMENT && last >= shelf_sealed(shelf);
    status.closed = status.unpacked - (active ? end - min_u64(last, end) : 0);
    return status;
}
