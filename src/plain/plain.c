/* When the follower runs, and what callers can ask of it. */
#include <fcntl.h>
#include <sys/resource.h>

#include "plain/follow.h"
#include "plain/ledger.h"
#include "plain/node.h"
#include "plain/scan.h"
#include "plain/state.h"
#include "volume/path.h"

/* The follower waits for a pause of one tick, so that what lives less long is never written. */
#define TICK SECOND
#define BUSY_TICKS 30 /* then it follows anyway, one tick behind */
#define RETRY_DELAY (30 * SECOND)
#define NICENESS 10
#define CAUSES_SIZE 256 /* of the names in a message, roughly */

/* A scan can leave work for the follower, and that can turn up more for a scan. */
#define SCAN_ROUNDS 3

void plain_free(struct plain *plain)
{
    struct copy *copy = &plain->copy;
    node_close(&plain->mountpoint);
    reader_end(&copy->reader);
    stamps_discard(copy);
    free(copy->standing.owed.items);
    map_free(&copy->lifts);
    map_free(&copy->owed);
    map_free_pointers(&copy->leftovers);
    map_free(&copy->failures_told);
    free(plain);
}

static int follow_once(struct copy *copy, uint64_t moment)
{
    copy_renew(copy);
    int result = follow_to(copy, moment);
    reader_end(&copy->reader);
    return result;
}

static int follow(struct plain *plain, uint64_t moment)
{
    struct copy *copy = &plain->copy;
    int result = HEALING(copy->store, follow_once(copy, moment));
    plain->moment = copy->standing.base;
    plain->owed = copy_owing(copy);
    plain->failure = result == -ECANCELED ? 0 : result;
    return result;
}

/* A conflict adds changes of its own, which need another pass. */
static int follow_to_head(struct plain *plain)
{
    struct copy *copy = &plain->copy;
    for (int round = 0; round < SCAN_ROUNDS; round++) {
        uint64_t conflicts = copy->conflicts;
        TRY(follow(plain, store_head(copy->store)));
        if (copy->conflicts == conflicts)
            break;
    }
    return 0;
}

static int scan_once(struct copy *copy, const struct scan_request *request,
                     struct scan_counts *counts)
{
    copy_renew(copy);
    counts->skipped = 0;
    int result = scan_run(copy, request, counts);
    reader_end(&copy->reader);
    return result;
}

static int scan_in_rounds(struct plain *plain, const struct scan_request *request,
                          struct scan_counts *counts)
{
    struct copy *copy = &plain->copy;
    /* Following may record a conflict, and a scan cannot judge a pass that is half done. */
    if (request->dry_run)
        return copy->standing.goal ? -EBUSY
                                   : HEALING(copy->store, scan_once(copy, request, counts));
    TRY(follow_to_head(plain));
    for (int round = 0; round == 0 || (copy->wants_scan && round < SCAN_ROUNDS); round++) {
        TRY(HEALING(copy->store, scan_once(copy, request, counts)));
        copy->wants_scan = false;
        TRY(follow_to_head(plain));
    }
    return 0;
}

int plain_scan(struct plain *plain, const struct scan_request *request, struct scan_counts *counts)
{
    struct copy *copy = &plain->copy;
    *counts = (struct scan_counts){0};
    volume_write_back(copy->volume);
    LOCKED(&plain->lock);
    uint64_t conflicts = copy->conflicts;
    copy->progress = request->progress;
    copy->stage = "scanning";
    int result = scan_in_rounds(plain, request, counts);
    copy->progress = (struct progress){0};
    counts->conflicts = copy->conflicts - conflicts;
    return result;
}

int plain_catch_up(struct plain *plain)
{
    if (!plain)
        return 0;
    LOCKED(&plain->lock);
    return follow_to_head(plain);
}

static int check_stopping(void *context, const char *stage, uint64_t done, uint64_t total)
{
    return ((const struct worker *)context)->stopping ? -ECANCELED : 0;
}

/* Having met one change that was made behind the mount's back, it looks for the others. */
static void follow_in_background(struct plain *plain, uint64_t moment)
{
    struct copy *copy = &plain->copy;
    LOCKED(&plain->lock);
    int before = plain->failure;
    int result = follow(plain, moment);
    if (result == 0 && copy->wants_scan) {
        struct scan_counts counts = {0};
        copy->progress = (struct progress){check_stopping, &plain->follower};
        copy->wants_scan = false;
        result =
            HEALING(copy->store,
                    scan_once(copy, &(struct scan_request){.actor = caller_self().actor}, &counts));
        copy->progress = (struct progress){0};
        plain->moment = copy->standing.base;
        plain->owed = copy_owing(copy);
    }
    if (result < 0 && result != before && result != -ECANCELED)
        report(&copy->options.reporter, "cannot keep the plain copy in %s up to date: %s",
               copy->options.path, strerror(-result));
}

static bool sleep_for(struct worker *worker, int64_t duration)
{
    int64_t deadline = clock_steady() + duration;
    for (int64_t left = duration; left > 0; left = deadline - clock_steady()) {
        if (!worker_sleep(worker, left))
            return false;
    }
    return true;
}

/* Gives a moment that is at least a tick old. False once the follower should stop. */
static bool await_pause(struct plain *plain, uint64_t *moment)
{
    struct store *store = plain->copy.store;
    for (int tick = 0; tick < BUSY_TICKS; tick++) {
        *moment = store_head(store);
        if (!sleep_for(&plain->follower, TICK))
            return false;
        if (store_head(store) == *moment)
            break;
    }
    return true;
}

static void run_follower(void *context)
{
    struct plain *plain = context;
    struct store *store = plain->copy.store;
    setpriority(PRIO_PROCESS, (id_t)gettid(), NICENESS);
    uint64_t moment = plain->moment;
    for (;;) {
        int64_t patience = plain->failure || plain->owed ? RETRY_DELAY : FOREVER;
        if (!store_await(store, &plain->follower, moment,
                         store_failure(store) ? FOREVER : patience) ||
            !await_pause(plain, &moment))
            return;
        follow_in_background(plain, moment);
    }
}

int plain_start(struct plain *plain)
{
    if (!plain)
        return 0;
    LOCKED(&plain->lock);
    node_close(&plain->mountpoint);
    TRY(nodes_mend(&plain->copy));
    return worker_start(&plain->follower, "yore-plain", run_follower, plain);
}

/* A pass that is under way runs to its end, since closing would have to finish it anyway. */
void plain_stop(struct plain *plain)
{
    if (plain)
        worker_stop(&plain->follower);
}

static int name_unwritten(void *context, struct slice path, int failure)
{
    struct buffer *causes = context;
    if (causes->size > CAUSES_SIZE) {
        put_format(causes, "; and more");
        return 1;
    }
    put_format(causes, "%s'%.*s': %s", causes->size ? "; " : "",
               (int)min_u64(path.size, CAUSES_SIZE), path.data, strerror(failure));
    return 0;
}

int plain_close(struct plain *plain, struct error *error)
{
    if (!plain)
        return 0;
    struct copy *copy = &plain->copy;
    AUTO_BUFFER causes = {0};
    int result = follow_to_head(plain);
    if (result == 0 && copy_owing(copy)) {
        result = -EIO;
        copy_renew(copy);
        plain_unwritten(&copy->reader, name_unwritten, &causes);
    }
    if (result < 0)
        error_format(error, 0,
                     "the plain copy in %s is not up to date (%s); keep the store, which has "
                     "everything, and mount it again once that is put right",
                     copy->options.path, causes.size ? buffer_text(&causes) : strerror(-result));
    plain_free(plain);
    return result;
}

struct plain_status plain_status(struct plain *plain)
{
    return (struct plain_status){plain->moment, plain->owed, plain->failure};
}

int plain_dismiss_conflicts(struct plain *plain)
{
    LOCKED(&plain->lock);
    return conflicts_clear(plain->copy.store);
}

static int open_current(struct copy *copy, const struct inode *inode)
{
    AUTO_BUFFER path = {0};
    AUTO_NODE directory = {0};
    AUTO_NODE node = {0};
    uint64_t stamp = 0;
    TRY(path_of(copy_view(copy, copy->standing.base), inode->ino, &path));
    TRY(node_open_directory(copy, path_parent(buffer_slice(&path)), &directory));
    TRY(node_open(&directory, step_of(0, path_name(buffer_slice(&path))).name, 0, &node));
    TRY(stamp_get(copy, inode->ino, &stamp));
    if (!S_ISREG(node.status.st_mode) || !stamp_fits(stamp, &node.status, inode->change))
        return -ESTALE;
    TRY(node_make_readable(&node));
    TRY(node_settle(&node));
    TRY(stamp_put(copy, inode->ino, stamp_of(&node.status, inode->change, stamp_lacks(stamp))));
    TRY(stamps_save(copy));
    int fd = fcntl(node.fd, F_DUPFD_CLOEXEC, 0);
    return fd < 0 ? last_error() : fd;
}

int plain_open_file(struct plain *plain, const struct inode *inode)
{
    struct copy *copy = &plain->copy;
    LOCKED(&plain->lock);
    copy_renew(copy);
    int fd = open_current(copy, inode);
    nodes_mend(copy);
    reader_end(&copy->reader);
    return fd == -ENOENT || fd == -ENOTDIR ? -ESTALE : fd;
}
