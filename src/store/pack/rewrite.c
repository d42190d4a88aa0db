#include "store/rewrite.h"

#include <fcntl.h>
#include <stdio.h>

#include "store/pack/filter.h"
#include "store/pack/sweep.h"

#define CATCH_UP_ROUNDS 8
#define CLOSE_ENOUGH (256 * KIB)
#define RESERVE_MARGIN (256 * KIB)

/* The index of the rewritten history. */
struct follower {
    struct job *job;
    const struct ranges *live;
    struct indexer indexer;
    struct replay feed;
    uint64_t position; /* it has been fed up to here */
    bool locked;       /* writers are waiting */
};

static void follower_free(struct follower *follower)
{
    indexer_close(&follower->indexer);
    store_remove_new_index(follower->job->store);
}

static bool shares_doomed_bytes(const struct follower *follower, const struct record *record)
{
    struct change change;
    if (change_decode(record_body(record), record_blob(record), &change) < 0)
        return false;
    for (struct facts facts = facts_of(&change); facts_next(&facts);) {
        const struct piece *piece = &facts.fact.piece;
        if (facts.fact.kind != FACT_RANGE || !piece->blob.address)
            continue;
        uint64_t key = piece->blob.address + piece->skip;
        if (key < follower->job->end && !ranges_hold(follower->live, key, key + piece->length))
            return true;
    }
    return false;
}

static int follow_record(void *context, const struct record *record)
{
    struct follower *follower = context;
    struct job *job = follower->job;
    if (record->position >= job->end && shares_doomed_bytes(follower, record))
        return -EAGAIN;
    TRY(follower->feed.record(follower->feed.context, record));
    job->done = record->position;
    return follower->locked ? 0 : job_step(job, 0, 8 * (uint64_t)record->body_size);
}

static int follow_damage(void *context, uint64_t from, uint64_t to, bool lost)
{
    struct follower *follower = context;
    TRY(job_meet_damage(follower->job, from, to, lost));
    return follower->feed.damage(follower->feed.context, from, to, lost);
}

static int catch_up(struct follower *follower)
{
    struct job *job = follower->job;
    struct range range = {follower->position, log_end(job->log).position};
    follower->position = range.to;
    return log_replay_range(job->log, job->draft, range,
                            &(struct replay){follow_record, follow_damage, .context = follower});
}

static int build_index(struct follower *follower)
{
    struct job *job = follower->job;
    struct store *store = job->store;
    char path[INDEX_PATH_SIZE + sizeof NEW_INDEX_SUFFIX];
    snprintf(path, sizeof path, "%s" NEW_INDEX_SUFFIX, store->index_path);
    TRY(indexer_open(&follower->indexer, path, job->log, store->indexer.memory_limit, true));
    follower->indexer.epoch = job->draft->epoch;
    follower->feed = indexer_replay(&follower->indexer);
    job_stage(job, "indexing", job->end);
    TRY(catch_up(follower));
    return indexer_flush(&follower->indexer);
}

static int switch_history(struct follower *follower, const struct rewrite *rewrite,
                          struct rewrite_result *result)
{
    struct job *job = follower->job;
    struct store *store = job->store;
    for (size_t round = 0;
         round < CATCH_UP_ROUNDS && log_end(job->log).position - follower->position > CLOSE_ENOUGH;
         round++)
        TRY(catch_up(follower));

    LOCKED(&store->write_lock);
    follower->locked = true;
    if (store_failure(store))
        return -EROFS;
    TRY(catch_up(follower));
    if (rewrite->veto)
        TRY(rewrite->veto(rewrite->context));
    /* The veto has judged by every change so far, so none of them may be lost to a power cut. */
    TRY(store_sync(store));
    TRY(job_switch(job, &follower->indexer));
    result->switched = true;
    int moved = store_move_new_index(store);
    background_notify(store);
    if (rewrite->switched)
        rewrite->switched(rewrite->context);
    return moved;
}

static int replace_heads(struct job *job, const struct rewrite *rewrite, const struct ranges *live,
                         struct rewrite_result *result)
{
    job->draft->epoch++;
    job->draft->rewritten = job->end;
    job->draft->unswept = true;
    CLEANUP(follower_free) struct follower follower = {.job = job, .live = live};
    TRY(build_index(&follower));
    TRY(job_prepare(job));
    int outcome = switch_history(&follower, rewrite, result);
    int cleared = result->switched ? job_clear_away(job) : 0;
    return outcome < 0 ? outcome : cleared;
}

/* The bytes of the files that hold the log up to the job's end, without the spare heads. */
static int measure(struct job *job, uint64_t *bytes)
{
    AUTO_ARRAY struct units units = {0};
    TRY(job_units(job, PACK_DATA, &units));
    *bytes = 0;
    for (size_t i = 0; i < units.count; i++) {
        struct unit unit = units.items[i];
        *bytes += unit.pack ? unit.pack->size : unit.range.to - unit.range.from;
    }
    for (size_t i = 0; i < job->shelf->of[PACK_HEADS].count; i++)
        *bytes += job->shelf->of[PACK_HEADS].items[i]->size;
    return 0;
}

static int apply(struct job *job, const struct rewrite *rewrite, struct filtered *filtered,
                 struct rewrite_result *result)
{
    uint64_t before = 0;
    uint64_t after = 0;
    TRY(measure(job, &before));
    if (filtered->changed)
        TRY(replace_heads(job, rewrite, &filtered->live, result));
    if (job->shelf->unswept)
        TRY(sweep_run(job, &filtered->live, job->shelf->rewritten));
    TRY(measure(job, &after));
    result->freed = before - min_u64(before, after);
    return 0;
}

static int run(struct job *job, const struct rewrite *rewrite, struct filtered *filtered,
               struct rewrite_result *result)
{
    if (!rewrite->dry_run)
        TRY(job_take_log(job, true));
    TRY(filter_log(job, rewrite, filtered));
    result->dropped = filtered->dropped;
    result->replaced = filtered->replaced;
    if (!rewrite->dry_run)
        return apply(job, rewrite, filtered, result);
    if (filtered->changed || job->shelf->unswept)
        TRY(sweep_estimate(job, &filtered->live, job->end, &result->freed));
    result->freed += filtered->heads_freed;
    return 0;
}

int store_rewrite(struct store *store, const struct rewrite *rewrite, struct rewrite_result *result)
{
    *result = (struct rewrite_result){0};
    AUTO_JOB job;
    TRY(job_begin(&job, store, &rewrite->progress, rewrite->background));
    TRY(job_accept_damage(&job));
    struct filtered filtered = {0};
    int outcome = run(&job, rewrite, &filtered, result);
    ranges_free(&filtered.live);
    return outcome == -EBADMSG ? -EIO : outcome;
}

bool store_needs_sweep(struct store *store)
{
    AUTO_SHELF *shelf = log_shelf(&store->log);
    return shelf->unswept;
}

int store_sweep(struct store *store, const struct progress *progress)
{
    AUTO_JOB job;
    TRY(job_begin(&job, store, progress, false));
    TRY(job_take_log(&job, false));
    TRY(job_accept_damage(&job));
    int result = sweep_resume(&job);
    return result == -EBADMSG ? -EIO : result;
}

/* Heads that are still in the log take less room, once packed, than their rows in the index. */
int store_rewrite_reserve(struct store *store, uint64_t *bytes)
{
    struct store_usage usage;
    TRY(store_measure(store, &usage));
    *bytes = usage.index_bytes + usage.index_bytes / 2 + 2 * store->pack_limit + RESERVE_MARGIN;
    AUTO_SHELF *shelf = log_shelf(&store->log);
    for (size_t i = 0; i < shelf->of[PACK_HEADS].count; i++)
        *bytes += shelf->of[PACK_HEADS].items[i]->size;
    return 0;
}
