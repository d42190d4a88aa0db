/* The threads that sync the log and commit the index, and the watchers of the head. */
#include <sys/eventfd.h>

#include "store/state.h"

#define SYNC_DELAY SECOND
#define HINT_STEP (8 * MIB)
#define IDLE_DELAY (2 * SECOND)

static void run_syncer(void *context)
{
    struct store *store = context;
    while (store->unsynced || worker_sleep(&store->syncer, FOREVER)) {
        int64_t deadline = clock_steady() + SYNC_DELAY;
        for (int64_t left = SYNC_DELAY; left > 0; left = deadline - clock_steady()) {
            if (!worker_sleep(&store->syncer, left))
                return;
            log_start_sync(&store->log);
        }
        store->unsynced = false;
        store_sync(store); /* a failure is sticky, and is reported there */
    }
}

/* Writers freeze the rows when there are enough. The rest wait for a pause. */
static void run_committer(void *context)
{
    struct store *store = context;
    uint64_t seen = 0;
    while (worker_sleep(&store->committer, store->uncommitted ? IDLE_DELAY : FOREVER)) {
        uint64_t position = log_end(&store->log).position;
        bool idle = position == seen && !index_has_frozen(&store->indexer.index);
        seen = position;
        if (idle)
            store->uncommitted = false;
        int result =
            idle ? store_checkpoint(store) : HEALING(store, indexer_commit(&store->indexer));
        if (result < 0 && !store_failure(store))
            report(&store->reporter, "cannot write the index: %s", strerror(-result));
        if (result < 0)
            store->uncommitted = false; /* try again only after the next record */
    }
}

int background_start(struct store *store)
{
    TRY(worker_start(&store->syncer, "yore-sync", run_syncer, store));
    return worker_start(&store->committer, "yore-index", run_committer, store);
}

void background_stop(struct store *store)
{
    worker_stop(&store->committer);
    worker_stop(&store->syncer);
}

static void signal_watches(struct store *store)
{
    LOCKED(&store->watch_lock);
    for (const struct watch *watch = store->watches; watch; watch = watch->next)
        eventfd_write(watch->event, 1);
    store->watches = NULL;
}

void background_notify(struct store *store)
{
    uint64_t position = store->indexer.reached.at.position;
    if (!atomic_exchange(&store->unsynced, true) || position - store->hinted >= HINT_STEP) {
        store->hinted = position;
        worker_wake(&store->syncer);
    }
    if (!atomic_exchange(&store->uncommitted, true))
        worker_wake(&store->committer);
    if (store->watches)
        signal_watches(store);
}

void store_watch(struct store *store, struct watch *watch, uint64_t seen)
{
    LOCKED(&store->watch_lock);
    watch->next = store->watches;
    store->watches = watch;
    if (store->head > seen)
        eventfd_write(watch->event, 1);
}

void store_unwatch(struct store *store, struct watch *watch)
{
    LOCKED(&store->watch_lock);
    if (store->watches == watch)
        store->watches = watch->next;
    for (struct watch *other = store->watches; other; other = other->next) {
        if (other->next == watch)
            other->next = watch->next;
    }
}

bool store_await(struct store *store, struct worker *worker, uint64_t seen, int64_t duration)
{
    struct watch watch = {.event = worker->event};
    store_watch(store, &watch, seen);
    bool going = worker_sleep(worker, duration);
    store_unwatch(store, &watch);
    return going;
}
