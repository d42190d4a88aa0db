#include "upkeep/packer.h"

#include <linux/ioprio.h>
#include <malloc.h>
#include <sys/resource.h>
#include <sys/syscall.h>

#include "store/rewrite.h"

#define MINUTE (60 * SECOND)
#define LOWEST_NICENESS 19
#define LOWEST_IO_LEVEL 7

/* While changes are being made it rests this many times as long as it has worked. */
#define REST_FACTOR 9
#define LONGEST_REST (250 * MILLISECOND)

const struct packer_rules packer_defaults = {
    .pause = 15 * SECOND,
    .worth = 4 * MIB,
    .rest = 10 * MINUTE,
    .least = 64 * KIB,
    .backlog = 2048 * MIB,
};

struct packer {
    struct store *store;
    struct packer_rules rules;
    struct reporter reporter;
    struct worker worker;
    _Atomic bool working;

    uint64_t seen;   /* the head, when it was last looked at */
    int64_t looked;  /* when that was */
    int64_t changed; /* when it was last found to have moved */
    uint64_t stuck;  /* bytes of log that the last run could not pack */
    bool sweep_tried;
    int failure; /* the last that was reported */
};

/* Not the idle classes: those can starve a thread that holds a lock which a writer wants. */
static void lower_priority(void)
{
    setpriority(PRIO_PROCESS, (id_t)gettid(), LOWEST_NICENESS);
    syscall(SYS_ioprio_set, IOPRIO_WHO_PROCESS, 0,
            IOPRIO_CLASS_BE << IOPRIO_CLASS_SHIFT | LOWEST_IO_LEVEL);
}

static bool look_for_changes(struct packer *packer)
{
    uint64_t head = store_head(packer->store);
    bool moved = head != packer->seen;
    packer->seen = head;
    packer->looked = clock_steady();
    if (moved)
        packer->changed = packer->looked;
    return moved;
}

static int give_way(void *context, const char *stage, uint64_t done, uint64_t total)
{
    struct packer *packer = context;
    int64_t rest = (clock_steady() - packer->looked) * REST_FACTOR;
    if (look_for_changes(packer)) {
        worker_sleep(&packer->worker, rest < LONGEST_REST ? rest : LONGEST_REST);
        packer->looked = clock_steady();
    }
    return packer->worker.stopping ? -ECANCELED : 0;
}

static void pack(struct packer *packer, bool everything)
{
    struct packing packing = {everything, .background = true, .progress = {give_way, packer}};
    struct packing_result done;
    packer->working = true;
    int result = store_pack(packer->store, &packing, &done);
    packer->working = false;
    malloc_trim(0);
    if (result == -ECANCELED) {
        packer->changed = clock_steady();
        return;
    }
    if (result < 0 && result != packer->failure && !store_failure(packer->store))
        report(&packer->reporter, "cannot pack the store: %s; nothing is lost", strerror(-result));
    if (done.damaged && done.damaged + done.given_up > packer->stuck)
        report(&packer->reporter,
               "part of the log is damaged and stays unpacked; run 'yore check'");
    packer->failure = result;
    /* Trying again would fail again, so that waits until there is enough that is new. */
    packer->stuck =
        result < 0 ? store_pack_status(packer->store).unpacked : done.damaged + done.given_up;
    packer->sweep_tried = store_needs_sweep(packer->store);
}

/* Packs if it is time. Returns how long to sleep, or FOREVER for until the next change. */
static int64_t consider(struct packer *packer)
{
    const struct packer_rules *rules = &packer->rules;
    bool moved = look_for_changes(packer);
    struct pack_status status = store_pack_status(packer->store);
    packer->stuck = min_u64(packer->stuck, status.unpacked);
    uint64_t unpacked = status.unpacked - packer->stuck;
    bool sweep = store_needs_sweep(packer->store) && !packer->sweep_tried;
    if (status.closed >= packer->stuck + rules->backlog) {
        pack(packer, false);
        return rules->pause;
    }
    if (unpacked < rules->least && !sweep)
        return moved ? rules->pause : FOREVER;
    int64_t wait = sweep || unpacked >= rules->worth ? rules->pause : rules->rest;
    wait -= packer->looked - packer->changed;
    if (wait <= 0)
        pack(packer, true);
    return wait > 0 && wait < rules->pause ? wait : rules->pause;
}

/* It looks now and then rather than at every change, so that writers do not pay for waking it. */
static void run(void *context)
{
    struct packer *packer = context;
    lower_priority();
    for (bool going = true; going;) {
        int64_t wait = consider(packer);
        going = wait == FOREVER ? store_await(packer->store, &packer->worker, packer->seen, FOREVER)
                                : worker_sleep(&packer->worker, wait);
    }
}

int packer_start(struct store *store, const struct packer_rules *rules, struct reporter reporter,
                 struct packer **packer)
{
    AUTO_FREE struct packer *started = malloc(sizeof *started);
    if (!started)
        return -ENOMEM;
    *started = (struct packer){store, *rules, reporter, .seen = store_head(store),
                               .changed = clock_steady()};
    TRY(worker_start(&started->worker, "yore-pack", run, started));
    *packer = TAKE(started);
    return 0;
}

void packer_stop(struct packer *packer)
{
    if (packer)
        worker_stop(&packer->worker);
}

void packer_free(struct packer *packer)
{
    packer_stop(packer);
    free(packer);
}

bool packer_is_working(const struct packer *packer)
{
    return packer && packer->working;
}
