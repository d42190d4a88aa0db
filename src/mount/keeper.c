#include "mount/keeper.h"

#include <malloc.h>

#include "plain/plain.h"
#include "store/room.h"
#include "sync/position.h"
#include "upkeep/schedule.h"
#include "volume/handle.h"

#define NEVER INT64_MAX
#define LOOK_PAUSE SECOND        /* between looks at a volume that is being written */
#define SETTLE_TIME (5 * SECOND) /* from a change to the pruning that follows it */
#define LEAST_REST (10 * SECOND) /* between two prunings, and two measurings of the reserve */
#define CLOSE_WAIT (60 * SECOND) /* before looking again at an old version that is open */
#define REST_FACTOR 100          /* a rest is this many times as long as the work before it */

struct errand {
    struct place version;
    void (*done)(void *context, int result);
    void *context;
};

struct keeper {
    struct mount *mount;
    struct worker worker;
    pthread_mutex_t turn;     /* held throughout a pruning; taken before the store's locks */
    _Atomic unsigned waiting; /* for the turn, on someone's behalf */
    _Atomic bool new_rule;

    pthread_mutex_t lock; /* of the next three; no other is taken under it */
    struct witness witness;
    struct ARRAY(struct errand) errands;
    bool serving;

    /* The thread's own. Times are on the steady clock. */
    uint64_t looked;    /* the head at the last look */
    uint64_t scheduled; /* and when snapshots were last found to be in order */
    uint64_t pruned;    /* and at the last pruning */
    int64_t schedule_at;
    int64_t prune_at;
    int64_t rested_at;
    int64_t reserve_at;
    int complaint; /* the failure that was last reported */
};

static int add_hold(struct holds *holds, enum hold_kind kind, uint64_t moment, bool onward)
{
    return array_push(holds, (struct hold){kind, MAIN_LINE, moment, ROOT_INO, .onward = onward});
}

static int gather(void *context, struct reader *reader, bool purge, struct holds *holds)
{
    const struct mount *mount = context;
    struct plain_needs plain;
    struct sync_hold sync;
    TRY(plain_needs(reader, &plain));
    TRY(plain.from || mount->plain
            ? add_hold(holds, HOLD_PLAIN, plain.from, mount->plain || plain.between)
            : 0);
    TRY(plain.to ? add_hold(holds, HOLD_PLAIN, plain.to, false) : 0);
    TRY(sync_hold(reader, &sync));
    if (sync.linked && sync.busy && purge)
        return -EBUSY;
    return sync.linked ? add_hold(holds, HOLD_SYNC, sync.base, !purge) : 0;
}

static struct witness read_clock(struct keeper *keeper)
{
    LOCKED(&keeper->lock);
    witness_update(&keeper->witness, store_head(keeper->mount->store));
    return keeper->witness;
}

struct pruning keeper_pruning(struct keeper *keeper)
{
    struct mount *mount = keeper->mount;
    /* If the plain copy cannot catch up, its holds keep what it needs. */
    plain_catch_up(mount->plain);
    return (struct pruning){&mount->volume, .witness = read_clock(keeper), .gather = gather,
                            .context = mount};
}

static int prune_in_turn(struct keeper *keeper, const struct pruning *pruning,
                         const struct prune_options *options, struct prune_result *result,
                         struct error *error)
{
    keeper->waiting += !options->background;
    LOCKED(&keeper->turn);
    keeper->waiting -= !options->background;
    int outcome = prune_history(pruning, options, result, error);
    malloc_trim(0);
    return outcome;
}

int keeper_prune(struct keeper *keeper, const struct pruning *pruning,
                 const struct prune_options *options, struct prune_result *result,
                 struct error *error)
{
    int outcome = prune_in_turn(keeper, pruning, options, result, error);
    if (result->switched)
        volume_announce_rewrite(&keeper->mount->volume);
    return outcome;
}

int keeper_erase_later(struct keeper *keeper, const struct place *version,
                       void (*done)(void *context, int result), void *context)
{
    LOCKED(&keeper->lock);
    TRY(keeper->serving ? array_push(&keeper->errands, (struct errand){*version, done, context})
                        : -EROFS);
    keeper->waiting++;
    worker_wake(&keeper->worker);
    return 0;
}

static bool take_errand(struct keeper *keeper, struct errand *errand)
{
    LOCKED(&keeper->lock);
    if (keeper->errands.count == 0)
        return false;
    *errand = keeper->errands.items[--keeper->errands.count];
    keeper->waiting--;
    return true;
}

static int end_if_stopping(void *context, const char *stage, uint64_t done, uint64_t total)
{
    const struct keeper *keeper = context;
    return keeper->worker.stopping ? -ECANCELED : 0;
}

static void run_errand(struct keeper *keeper, const struct errand *errand)
{
    struct pruning pruning = keeper_pruning(keeper);
    pruning.purge = true;
    pruning.only = (struct only){errand->version.line, errand->version.moment, errand->version.ino};
    pruning.progress = (struct progress){end_if_stopping, keeper};
    AUTO_PRUNE_RESULT result = {0};
    int outcome = prune_in_turn(keeper, &pruning, &(struct prune_options){0}, &result, NULL);
    bool stays = result.losses.unerased || !result.switched;
    errand->done(errand->context, outcome == 0 && stays ? -EBUSY : outcome);
    if (result.switched)
        volume_announce_rewrite(&keeper->mount->volume);
}

void keeper_expect_rule(struct keeper *keeper)
{
    LOCKED(&keeper->lock);
    keeper->new_rule = true;
    if (keeper->serving)
        worker_wake(&keeper->worker);
}

static void complain(struct keeper *keeper, int result, const struct error *error)
{
    if (result < 0 && result != keeper->complaint && result != -ECANCELED && result != -EAGAIN)
        report(&keeper->mount->reporter, "cannot apply the policies: %s",
               error_text(error, result));
    keeper->complaint = result;
}

static int give_way(void *context, const char *stage, uint64_t done, uint64_t total)
{
    const struct keeper *keeper = context;
    return keeper->waiting || keeper->new_rule || keeper->worker.stopping ? -ECANCELED : 0;
}

static int64_t later_of(int64_t a, int64_t b)
{
    return a > b ? a : b;
}

static int64_t earlier_of(int64_t a, int64_t b)
{
    return a < b ? a : b;
}

/* Closing a file is no change, so nothing else would bring back a pruning that it held up. */
static bool is_past_open(struct volume *volume)
{
    AUTO_ARRAY struct openings openings = {0};
    handles_list(volume, &openings);
    for (size_t i = 0; i < openings.count; i++) {
        if (openings.items[i].moment != PRESENT)
            return true;
    }
    return false;
}

static void apply_policies(struct keeper *keeper)
{
    int64_t start = clock_steady();
    keeper->pruned = store_head(keeper->mount->store);
    struct pruning pruning = keeper_pruning(keeper);
    pruning.progress = (struct progress){give_way, keeper};
    AUTO_PRUNE_RESULT result = {.wait = FOREVER};
    struct error error = {0};
    int outcome = keeper_prune(keeper, &pruning, &(struct prune_options){.background = true},
                               &result, &error);
    complain(keeper, outcome, &error);

    int64_t now = clock_steady();
    int64_t wait = outcome == -ECANCELED || outcome == -EAGAIN ? 0 : result.wait;
    if (result.losses.held && is_past_open(&keeper->mount->volume))
        wait = wait == FOREVER ? CLOSE_WAIT : earlier_of(wait, CLOSE_WAIT);
    /* A disk that is nearly full cannot wait that long for its space. */
    struct room_report room = {0};
    store_room(keeper->mount->store, &room);
    int64_t rest = (now - start) * (room.writable < room.reserve ? 1 : REST_FACTOR);
    keeper->rested_at = now + later_of(rest, LEAST_REST);
    keeper->prune_at = wait == FOREVER ? NEVER : later_of(now + wait, keeper->rested_at);
}

/* Whether a pruning could find anything to do: 1 or 0. */
static int load_rules(struct store *store, struct rules *rules, struct error *error)
{
    AUTO_READER reader;
    store_begin(store, &reader);
    TRY(rules_load(&reader, rules, error));
    return rules_drop(rules) || rules_schedule(rules) ? 1 : prune_has_nameless_lines(&reader);
}

static int take_snapshots(struct keeper *keeper, const struct rules *rules)
{
    struct schedule next;
    int result = schedule_take(&keeper->mount->volume, rules, &next);
    keeper->schedule_at = clock_steady() + next.wait;
    keeper->scheduled = next.behind ? 0 : keeper->looked;
    return result;
}

static bool is_schedule_open(const struct keeper *keeper)
{
    return keeper->scheduled != keeper->looked;
}

static int look(struct keeper *keeper, struct error *error)
{
    struct store *store = keeper->mount->store;
    int64_t now = clock_steady();
    keeper->looked = store_head(store);
    read_clock(keeper);
    if (now >= keeper->reserve_at) {
        keeper->reserve_at = now + LEAST_REST;
        store_hold_reserve(store); /* without it the reserve is still kept from this volume */
    }
    AUTO_RULES rules = {0};
    int wanted = store_failure(store) ? 0 : HEALING(store, load_rules(store, &rules, error));
    if (wanted <= 0) {
        keeper->scheduled = keeper->looked;
        keeper->prune_at = NEVER;
        return wanted;
    }
    if (keeper->pruned != keeper->looked)
        keeper->prune_at =
            earlier_of(keeper->prune_at, later_of(now + SETTLE_TIME, keeper->rested_at));
    bool due = is_schedule_open(keeper) && now >= keeper->schedule_at;
    return due ? HEALING(store, take_snapshots(keeper, &rules)) : 0;
}

static bool rest(struct keeper *keeper)
{
    struct store *store = keeper->mount->store;
    int64_t until =
        earlier_of(keeper->prune_at, is_schedule_open(keeper) ? keeper->schedule_at : NEVER);
    int64_t now = clock_steady();
    int64_t left = later_of(until - now, 0);
    if (!worker_sleep(&keeper->worker, earlier_of(left, LOOK_PAUSE)))
        return false;
    if (left <= LOOK_PAUSE || keeper->waiting || keeper->new_rule)
        return true;
    return store_await(store, &keeper->worker, keeper->looked,
                       until == NEVER ? FOREVER : later_of(until - clock_steady(), 0));
}

static void run(void *context)
{
    struct keeper *keeper = context;
    do {
        for (struct errand errand; take_errand(keeper, &errand);)
            run_errand(keeper, &errand);
        if (atomic_exchange(&keeper->new_rule, false)) {
            keeper->prune_at = NEVER;
            keeper->pruned = 0;
            keeper->schedule_at = keeper->rested_at = 0;
        }
        struct error error = {0};
        int result = look(keeper, &error);
        if (result < 0)
            complain(keeper, result, &error);
        if (clock_steady() >= keeper->prune_at)
            apply_policies(keeper);
    } while (rest(keeper));
}

int keeper_open(struct mount *mount, struct keeper **keeper)
{
    *keeper = malloc(sizeof **keeper);
    if (!*keeper)
        return -ENOMEM;
    **keeper = (struct keeper){mount, .turn = PTHREAD_MUTEX_INITIALIZER,
                               .lock = PTHREAD_MUTEX_INITIALIZER, .prune_at = NEVER};
    read_clock(*keeper);
    return 0;
}

static void set_serving(struct keeper *keeper, bool serving)
{
    LOCKED(&keeper->lock);
    keeper->serving = serving;
}

int keeper_start(struct keeper *keeper)
{
    TRY(worker_start(&keeper->worker, "yore-keeper", run, keeper));
    set_serving(keeper, true);
    return 0;
}

void keeper_stop(struct keeper *keeper)
{
    if (!keeper)
        return;
    set_serving(keeper, false);
    worker_stop(&keeper->worker);
    for (struct errand errand; take_errand(keeper, &errand);)
        errand.done(errand.context, -ECANCELED);
}

void keeper_free(struct keeper *keeper)
{
    if (keeper)
        free(keeper->errands.items);
    free(keeper);
}
