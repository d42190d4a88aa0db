#include "store/pack/job.h"

#include "store/pack/list.h"

#define CACHE_LIMIT (16 * MIB)
#define REPORT_STEP (512 * KIB)
#define PATIENCE (100 * MILLISECOND)

static int report_progress(struct job *job)
{
    job->unreported = 0;
    if (job->background && job->store && job->store->jobs_waiting)
        return -ECANCELED;
    const struct progress *progress = &job->progress;
    return progress->step ? progress->step(progress->context, job->stage,
                                           min_u64(job->done, job->total), job->total)
                          : 0;
}

void job_stage(struct job *job, const char *stage, uint64_t total)
{
    job->stage = stage;
    job->done = 0;
    job->total = total;
    job->unreported = REPORT_STEP;
}

int job_step(struct job *job, uint64_t done, uint64_t work)
{
    job->done += done;
    job->unreported += work;
    return job->unreported < REPORT_STEP ? 0 : report_progress(job);
}

/* Waiting too can be called off. */
static int await_turn(struct job *job, struct store *store)
{
    int result = 0;
    store->jobs_waiting += !job->background;
    while (result == 0) {
        struct timespec deadline = clock_split(clock_wall() + PATIENCE);
        if (pthread_mutex_timedlock(&store->job_lock, &deadline) == 0)
            break;
        result = report_progress(job);
    }
    store->jobs_waiting -= !job->background;
    return result;
}

static int copy_shelves(struct job *job)
{
    shelf_release(&job->shelf);
    shelf_release(&job->draft);
    job->shelf = shelf_copy(job->log->shelf);
    job->draft = shelf_copy(job->log->shelf);
    if (!job->shelf || !job->draft)
        return -ENOMEM;
    job->shelf->cache = job->draft->cache = &job->cache;
    return 0;
}

int job_begin(struct job *job, struct store *store, const struct progress *progress,
              bool background)
{
    *job = (struct job){
        .log = &store->log,
        .progress = progress ? *progress : (struct progress){0},
        .background = background,
        .cache = cache_of(CACHE_LIMIT),
        .stage = "waiting",
    };
    TRY(await_turn(job, store));
    job->store = store;
    job->head = store->head;
    job->end = log_end(job->log).position;
    return copy_shelves(job);
}

void job_drop_pack(struct job *job)
{
    struct pack *pack = job->made.items[--job->made.count];
    /* After a failed switch the list on disk may name it. The next mount knows. */
    if (!store_failure(job->store))
        pack_remove(pack);
    pack_free(pack);
}

static void drop_all(struct job *job)
{
    if (job->prepared)
        job->log->shelf->replaced.count = 0;
    shelf_release(&job->prepared);
    while (job->made.count)
        job_drop_pack(job);
}

int job_discard(struct job *job)
{
    drop_all(job);
    return copy_shelves(job);
}

void job_end(struct job *job)
{
    if (!job->store)
        return;
    drop_all(job);
    free(job->made.items);
    shelf_release(&job->shelf);
    shelf_release(&job->draft);
    known_free(&job->known);
    given_up_free(&job->given_up);
    cache_free(&job->cache);
    pthread_mutex_unlock(&TAKE(job->store)->job_lock);
}

int job_accept_damage(struct job *job)
{
    job->despite_damage = true;
    return given_up_load(job->store, &job->given_up);
}

int job_meet_damage(const struct job *job, uint64_t from, uint64_t to, bool lost)
{
    bool accepted = job->despite_damage && ranges_hold(&job->given_up.heads, from, to);
    return lost && !accepted ? -EBADMSG : 0;
}

int job_take_log(struct job *job, bool seal)
{
    struct store *store = job->store;
    if (store_failure(store))
        return -EROFS;
    uint64_t last = segments_start_of(&job->log->segments, NO_SEGMENT);
    TRY(store_sync(store)); /* first, so that writers do not wait for it */
    if (!seal) {
        job->end = max_u64(last == NO_SEGMENT ? 0 : last, shelf_sealed(job->shelf));
        return 0;
    }
    LOCKED(&store->write_lock);
    job->head = store->head;
    job->end = log_end(job->log).position;
    return store_check_failure(store, log_seal(job->log));
}

int job_units(struct job *job, enum pack_kind kind, struct units *units)
{
    units->count = 0;
    for (uint64_t at = 0; at < job->end;) {
        struct pack *pack = shelf_next(job->shelf, kind, at);
        struct unit unit = {{at, pack ? pack->end : 0}, pack};
        if (!pack || pack->start > at) {
            uint64_t next = segments_start_after(&job->log->segments, at);
            unit = (struct unit){{at, min_u64(next, pack ? pack->start : job->end)}, NULL};
        }
        TRY(array_push(units, unit));
        at = unit.range.to;
    }
    return 0;
}

static uint64_t next_serial(struct job *job)
{
    struct store *store = job->store;
    return store->last_serial = max_u64(store->last_serial, job->shelf->serial) + 1;
}

int job_new_pack(struct job *job, enum pack_kind kind, struct range range,
                 struct pack_writer *writer)
{
    struct io *io = job->store->io;
    /* With a list from the start, packs without one mean damage and never an interrupted step. */
    if (job->shelf->serial == 0) {
        TRY(format_ensure_folder(io, PACK_FOLDER));
        job->shelf->serial = next_serial(job);
        TRY(list_prepare(job->shelf, job->log->salt));
        TRY(list_switch(io));
    }
    struct pack *pack = pack_new(&(struct pack){kind, range.from, range.to, next_serial(job),
                                                .io = io, .salt = job->log->salt});
    if (!pack || array_push(&job->made, pack) < 0) {
        pack_free(pack);
        return -ENOMEM;
    }
    return writer_open(writer, pack);
}

int job_prepare(struct job *job)
{
    job->draft->serial = next_serial(job);
    job->prepared = shelf_copy(job->draft);
    if (!job->prepared)
        return -ENOMEM;
    struct shelf *old = job->log->shelf;
    job->prepared->cache = old->cache;
    for (size_t kind = 0; kind < PACK_KINDS; kind++) {
        for (size_t i = 0; i < old->of[kind].count; i++) {
            if (!shelf_has(job->draft, old->of[kind].items[i]))
                TRY(array_push(&old->replaced, old->of[kind].items[i]));
        }
    }
    return list_prepare(job->prepared, job->log->salt);
}

int job_switch(struct job *job, struct indexer *indexer)
{
    struct store *store = job->store;
    int result = list_switch(store->io);
    if (result < 0)
        return store_check_failure(store, log_fail(job->log, result));
    job->made.count = 0;

    /* The log's reference to the old shelf passes to the job, until job_clear_away. */
    shelf_release(&job->shelf);
    job->shelf = job->log->shelf;
    job->shelf->next = job->prepared;
    job->prepared->references++;
    if (indexer) {
        indexer_adopt(&store->indexer, indexer, TAKE(job->prepared));
    } else {
        LOCKED(&job->log->shelf_lock);
        job->log->shelf = TAKE(job->prepared);
    }
    return 0;
}

static int remove_segments(struct shelf *old, const struct shelf *shelf)
{
    struct segments *segments = old->segments;
    for (uint64_t start = segments_start_of(segments, NO_SEGMENT); start != NO_SEGMENT;
         start = start ? segments_start_of(segments, start - 1) : NO_SEGMENT) {
        if (!shelf_find(shelf, PACK_DATA, start) || shelf_find(old, PACK_DATA, start))
            continue;
        struct segment *segment = NULL;
        int result = segments_acquire(segments, start, &segment);
        if (result == 0 && array_push(&old->replaced_segments, segment) < 0) {
            segments_release(segments, segment);
            return -ENOMEM;
        }
        TRY(or_absent(result));
        TRY(segments_remove(segments, start));
    }
    return 0;
}

static int remove_replaced(struct job *job)
{
    struct shelf *old = job->shelf;
    struct io *io = job->store->io;
    for (size_t i = 0; i < old->replaced.count; i++) {
        shelf_forget_frames(old, old->replaced.items[i]);
        TRY(pack_remove(old->replaced.items[i]));
    }
    TRY(remove_segments(old, job->log->shelf));
    if (old->replaced.count)
        TRY(io->sync_folder(io, PACK_FOLDER));
    if (old->replaced_segments.count == 0)
        return 0;
    TRY(io->sync_folder(io, LOG_FOLDER));
    return io->sync_folder(io, SPARE_FOLDER);
}

int job_clear_away(struct job *job)
{
    int result = remove_replaced(job);
    int copied = copy_shelves(job);
    return result < 0 ? result : copied;
}

int job_commit(struct job *job)
{
    TRY(job_prepare(job));
    TRY(job_switch(job, NULL));
    return job_clear_away(job);
}
