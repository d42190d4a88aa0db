#include "sync/syncer.h"

#include "history/conflicts.h"
#include "sync/cache.h"
#include "sync/enrol.h"
#include "sync/shed.h"

#define PASSING_CACHE_SIZE (16 * MIB) /* for the mode remote */
#define TURN_STEP (50 * MILLISECOND)
#define FAILURE_SLOWDOWN 6 /* what is wrong with a remote that answers will not pass by itself */

struct syncer {
    struct volume *volume;
    struct reporter reporter;
    struct worker worker;
    _Atomic int64_t due;        /* the next sync in the background, on the steady clock */
    pthread_mutex_t setup_lock; /* held to replace or cancel the uplink */
    pthread_mutex_t round_lock;
    pthread_rwlock_t access_lock; /* held to use the uplink outside a round */
    struct uplink *uplink;        /* it takes all three to change this */
    struct data_cache *cache;     /* NULL in the mode full */
    bool stopped;                 /* under the setup lock */

    pthread_mutex_t state_lock;
    struct ARRAY(uint64_t) unannounced;
    int64_t synced;
    int failure;
    struct error cause;
};

static void unlock_access(pthread_rwlock_t **lock)
{
    pthread_rwlock_unlock(*lock);
}

#define USING_UPLINK(syncer)                                                                       \
    CLEANUP(unlock_access) pthread_rwlock_t *held_access = &(syncer)->access_lock;                 \
    pthread_rwlock_rdlock(held_access)

static int read_elsewhere(void *context, struct blob blob, size_t skip, uint8_t *data, size_t size)
{
    struct syncer *syncer = context;
    struct data_range range = {blob_object(blob), 0, (uint32_t)skip, (uint32_t)size};
    struct error error = {0};
    USING_UPLINK(syncer);
    if (!syncer->uplink || range.object == LOST_OBJECT)
        return -EIO;
    int result = syncer->cache ? cache_read(syncer->cache, syncer->uplink, range, data, &error)
                               : uplink_read(syncer->uplink, BRIEF, range, data, &error);
    if (result == 0 || result == -EHOSTUNREACH || result == -ENODATA || result == -ENOMEM)
        return result;
    if (result != -ECANCELED)
        report(&syncer->reporter, "%s", error_text(&error, result));
    return -EIO;
}

static void note_outcome(struct syncer *syncer, int result, const struct error *error)
{
    LOCKED(&syncer->state_lock);
    if (result == -ECANCELED)
        return;
    syncer->failure = result;
    error_format(&syncer->cause, 0, "%s", result < 0 ? error_text(error, result) : "");
    syncer->synced = result == 0 ? clock_wall() : syncer->synced;
}

static int note_merges(struct syncer *syncer, const struct round *round)
{
    LOCKED(&syncer->state_lock);
    for (size_t i = 0; i < round->merges.count; i++)
        TRY(array_push(&syncer->unannounced, round->merges.items[i]));
    return 0;
}

static uint64_t next_to_announce(struct syncer *syncer, uint64_t done)
{
    LOCKED(&syncer->state_lock);
    uint64_t *merges = syncer->unannounced.items;
    if (syncer->unannounced.count && merges[0] == done)
        memmove(merges, merges + 1, --syncer->unannounced.count * sizeof *merges);
    return syncer->unannounced.count ? merges[0] : 0;
}

/* A merge stays listed until it is announced, so nobody reports success ahead of that. */
static int announce(struct syncer *syncer)
{
    for (uint64_t merge = 0; (merge = next_to_announce(syncer, merge));)
        TRY(volume_announce(syncer->volume, merge - 1, merge));
    return 0;
}

static uint64_t cache_limit(const struct uplink_config *config)
{
    return config->mode == MODE_LAZY ? config->cache_size : PASSING_CACHE_SIZE;
}

static int attempt(struct round *round, const struct sync_job *job)
{
    const struct uplink_config *config = &round->uplink->config;
    TRY(round_load(round));
    if (job->run)
        return job->run(round, job->context);
    TRY(round_exchange(round));
    int result = config->mode == MODE_FULL ? 0 : round_shed(round, cache_limit(config));
    if (result < 0 && result != -ECANCELED && result != -EAGAIN)
        report(&round->reporter, "cannot make room by dropping data that the remote has: %s",
               strerror(-result));
    return 0;
}

/* The round lock is held. */
static int run_round(struct syncer *syncer, struct sync_job *job, struct error *error)
{
    struct uplink *uplink = syncer->uplink;
    if (!uplink) {
        AUTO_CONFIG config = {0};
        TRY(config_load(syncer->volume->store, &config, error));
        return error_set(error, -ENOENT, "the remote cannot be used; run 'yore remote add' again");
    }
    if (syncer->volume->options.read_only)
        return error_set(error, -EROFS, "the volume is mounted read-only, so it does not sync");
    /* In the mode remote, the threads that would take the pages may all wait for this lock. */
    AUTO_ROUND round = {uplink,        syncer->volume,   uplink->config.mode != MODE_REMOTE,
                        job->progress, syncer->reporter, .error = error};
    struct remote_counts before = remote_counts(uplink->remote);
    int result = HEALING(uplink->store, attempt(&round, job));
    struct remote_counts after = remote_counts(uplink->remote);
    job->counts = round.counts;
    job->traffic = (struct remote_counts){
        after.requests - before.requests, after.retries - before.retries,
        after.bytes_sent - before.bytes_sent, after.bytes_received - before.bytes_received};
    if (!job->run)
        note_outcome(syncer, result, error);
    TRY(note_merges(syncer, &round));
    return result;
}

static int await_turn(struct syncer *syncer, const struct progress *progress)
{
    for (;;) {
        struct timespec deadline = clock_split(clock_wall() + TURN_STEP);
        if (pthread_mutex_timedlock(&syncer->round_lock, &deadline) == 0)
            return 0;
        TRY(progress->step ? progress->step(progress->context, "waiting", 0, 0) : 0);
    }
}

static bool has_remote(struct syncer *syncer)
{
    USING_UPLINK(syncer);
    return syncer->uplink != NULL;
}

/* If two machines each removed a different side of a conflict, and sent that, neither would be
 * left. */
static int gather(struct volume *volume)
{
    size_t waiting = 0;
    volume_write_back(volume);
    return volume->options.read_only ? 0 : conflicts_settle(volume, MAIN_LINE, &waiting);
}

int syncer_run(struct syncer *syncer, struct sync_job *job, struct error *error)
{
    TRY(has_remote(syncer) ? gather(syncer->volume) : 0);
    TRY(await_turn(syncer, &job->progress));
    int result = run_round(syncer, job, error);
    pthread_mutex_unlock(&syncer->round_lock);
    int announced = announce(syncer);
    return result < 0 ? result : announced;
}

/* For a thread that serves FUSE, which must leave the announcing to the worker. */
static int run_for_program(struct syncer *syncer, struct sync_job job)
{
    struct error error = {0};
    LOCKED(&syncer->round_lock);
    int result = run_round(syncer, &job, &error);
    if (next_to_announce(syncer, 0))
        worker_wake(&syncer->worker);
    return result == 0 || result == -EHOSTUNREACH || result == -ENOSPC ? result : -EIO;
}

static int pull(struct round *round, void *context)
{
    return round_pull(round);
}

static int refresh(void *syncer)
{
    return run_for_program(syncer, (struct sync_job){.run = pull});
}

static int exchange(struct round *round, void *context)
{
    return round_exchange(round);
}

static int publish(void *syncer)
{
    return run_for_program(syncer, (struct sync_job){.run = exchange});
}

static int64_t interval_of(struct syncer *syncer)
{
    USING_UPLINK(syncer);
    return syncer->uplink && !syncer->volume->options.read_only ? syncer->uplink->config.interval
                                                                : 0;
}

static int stop_if_asked(void *worker, const char *stage, uint64_t done, uint64_t total)
{
    return ((struct worker *)worker)->stopping ? -ECANCELED : 0;
}

static void work(void *context)
{
    struct syncer *syncer = context;
    for (int64_t pause = 0; pause == 0 || worker_sleep(&syncer->worker, pause);) {
        announce(syncer);
        int64_t interval = interval_of(syncer);
        int64_t wait = syncer->due - clock_steady();
        if (interval && wait <= 0) {
            struct error error = {0};
            struct sync_job job = {.progress = {stop_if_asked, &syncer->worker}};
            int result = syncer_run(syncer, &job, &error);
            bool passes =
                result == 0 || result == -EHOSTUNREACH || result == -ECANCELED || result == -EAGAIN;
            wait = passes ? interval : FAILURE_SLOWDOWN * interval;
            syncer->due = clock_steady() + wait;
        }
        pause = interval ? wait : FOREVER;
    }
}

static int open_uplink(struct syncer *syncer, struct error *error)
{
    struct store *store = syncer->volume->store;
    AUTO_CONFIG config = {0};
    int result = config_load(store, &config, error);
    if (result == 0)
        result = uplink_open(store, &config, &syncer->uplink, error);
    if (result < 0) { /* the files must not be out of reach because their backup is */
        note_outcome(syncer, or_absent(result), error);
        syncer->synced = 0;
        return 0;
    }
    if (config.mode == MODE_REMOTE && !syncer->volume->options.read_only)
        syncer->volume->coherence = (struct coherence){refresh, publish, syncer};
    if (config.mode == MODE_FULL)
        return 0;
    result = cache_open(store, cache_limit(&config), &syncer->cache);
    return result < 0 ? error_system(error, result, "cannot open the store's cache") : 0;
}

int syncer_open(struct volume *volume, struct reporter reporter, struct syncer **syncer,
                struct error *error)
{
    int unfinished = HEALING(volume->store, enrol_is_unfinished(volume->store));
    if (unfinished > 0)
        return error_set(
            error, -EINPROGRESS,
            "the store has only part of its volume; run 'yore join' again to finish it");
    TRY(unfinished);
    *syncer = malloc(sizeof **syncer);
    if (!*syncer)
        return -ENOMEM;
    **syncer = (struct syncer){
        .volume = volume,
        .reporter = reporter,
        .setup_lock = PTHREAD_MUTEX_INITIALIZER,
        .round_lock = PTHREAD_MUTEX_INITIALIZER,
        .access_lock = PTHREAD_RWLOCK_INITIALIZER,
        .state_lock = PTHREAD_MUTEX_INITIALIZER,
    };
    store_set_elsewhere(volume->store, (struct elsewhere){read_elsewhere, *syncer});
    return open_uplink(*syncer, error);
}

int syncer_start(struct syncer *syncer)
{
    return worker_start(&syncer->worker, "yore-sync", work, syncer);
}

void syncer_stop(struct syncer *syncer)
{
    if (!syncer)
        return;
    {
        LOCKED(&syncer->setup_lock);
        syncer->stopped = true;
        if (syncer->uplink)
            remote_cancel(syncer->uplink->remote);
    }
    worker_stop(&syncer->worker);
}

void syncer_close(struct syncer *syncer)
{
    if (!syncer)
        return;
    store_set_elsewhere(syncer->volume->store, (struct elsewhere){0});
    syncer->volume->coherence = (struct coherence){0};
    cache_close(syncer->cache, !syncer->uplink || syncer->uplink->config.mode == MODE_LAZY);
    uplink_close(syncer->uplink);
    free(syncer->unannounced.items);
    free(syncer);
}

/* The setup lock and the round lock are held. */
static void replace_uplink(struct syncer *syncer, struct uplink *uplink)
{
    pthread_rwlock_wrlock(&syncer->access_lock);
    uplink_close(syncer->uplink);
    syncer->uplink = uplink;
    pthread_rwlock_unlock(&syncer->access_lock);
    LOCKED(&syncer->state_lock);
    syncer->failure = 0;
    syncer->due = 0;
    worker_wake(&syncer->worker);
}

/* Takes up whatever the store's file says now. */
static int reopen(struct syncer *syncer, struct error *error)
{
    AUTO_CONFIG config = {0};
    struct uplink *uplink = NULL;
    int result = config_load(syncer->volume->store, &config, error);
    if (result == 0)
        result = uplink_open(syncer->volume->store, &config, &uplink, error);
    replace_uplink(syncer, uplink);
    return or_absent(result);
}

/* Ends the round that is under way, so that a remote that hangs can be replaced. */
static int interrupt(struct syncer *syncer, struct error *error)
{
    if (syncer->stopped)
        return -ECANCELED;
    if (syncer->volume->options.read_only)
        return error_set(error, -EROFS, "the volume is mounted read-only");
    if (syncer->uplink)
        remote_cancel(syncer->uplink->remote);
    return 0;
}

static int add(struct syncer *syncer, const struct uplink_config *config, const char *name,
               struct error *error)
{
    AUTO_UPLINK *uplink = NULL;
    TRY(uplink_open(syncer->volume->store, config, &uplink, error));
    const struct uplink_config *old = syncer->uplink ? &syncer->uplink->config : NULL;
    if (old && memcmp(&old->key, &config->key, sizeof old->key) != 0)
        return error_set(error, -EEXIST,
                         "the volume already has the remote %s; run 'yore remote remove' first",
                         old->url);
    uplink->config.mode = old ? old->mode : MODE_FULL;
    if (old && !config->cache_size)
        uplink->config.cache_size = old->cache_size;
    uplink->patience = BRIEF; /* unmounting waits for this */
    return enrol_add(uplink, name, error);
}

int syncer_add(struct syncer *syncer, const struct uplink_config *config, const char *name,
               struct error *error)
{
    LOCKED(&syncer->setup_lock);
    TRY(interrupt(syncer, error));
    pthread_mutex_lock(&syncer->round_lock);
    int result = add(syncer, config, name, error);
    int reopened = reopen(syncer, result < 0 ? NULL : error);
    pthread_mutex_unlock(&syncer->round_lock);
    return result < 0 ? result : reopened;
}

int syncer_remove(struct syncer *syncer, struct error *error)
{
    LOCKED(&syncer->setup_lock);
    if (syncer->cache)
        return error_set(error, -EBUSY,
                         "this machine reads its data from the remote, and cannot do without it");
    TRY(interrupt(syncer, error));
    pthread_mutex_lock(&syncer->round_lock);
    int result = enrol_remove(syncer->volume->store);
    reopen(syncer, NULL);
    pthread_mutex_unlock(&syncer->round_lock);
    return result;
}

void syncer_state(struct syncer *syncer, struct sync_state *state)
{
    *state = (struct sync_state){.cached = syncer->cache ? cache_size(syncer->cache) : 0};
    USING_UPLINK(syncer);
    if (syncer->uplink) {
        const struct uplink_config *config = &syncer->uplink->config;
        memcpy(state->url, config->url, sizeof state->url);
        state->machine = store_format(syncer->volume->store)->machine;
        state->mode = config->mode;
        state->interval = config->interval;
        state->rate = config->rate;
        state->cache_size = config->cache_size;
    }
    LOCKED(&syncer->state_lock);
    state->synced = syncer->synced;
    state->failure = syncer->failure;
    state->cause = syncer->cause;
}
