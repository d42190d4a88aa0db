#include "upkeep/prune.h"

#include "history/snapshots.h"
#include "store/audit.h"
#include "store/lines.h"
#include "store/pack/shelf.h"
#include "store/rewrite.h"
#include "store/room.h"
#include "upkeep/check.h"
#include "upkeep/sieve.h"
#include "upkeep/thinning.h"
#include "volume/labels.h"
#include "volume/machines.h"

#define ATTEMPTS 5
#define UNCHECKED_LIMIT 4096 /* changes that are left for the veto, during which writers wait */
#define WAIT_DIVISOR 16      /* an age may be overdue by this part of itself */
#define OVERDUE_LIMIT (3600 * SECOND)

struct attempt {
    struct pruning pruning;
    struct store *store;
    struct rules rules;
    struct cull cull;
    struct sieve sieve;
    struct reader reader; /* the sieve's, while it has one */
    uint64_t checked;     /* the changes up to this one need nothing that goes */
};

static void stop_restating(struct attempt *attempt)
{
    if (TAKE(attempt->sieve.reader))
        reader_end(&attempt->reader);
}

static void attempt_free(struct attempt *attempt)
{
    stop_restating(attempt);
    sieve_free(&attempt->sieve);
    cull_free(&attempt->cull);
    rules_free(&attempt->rules);
}

void prune_result_free(struct prune_result *result)
{
    losses_free(&result->losses);
}

static int filter(void *context, const struct change *change, struct replacement *replacement)
{
    struct attempt *attempt = context;
    struct sieve *sieve = &attempt->sieve;
    if (!sieve->reader) {
        sieve->reader = &attempt->reader;
        store_begin(attempt->store, sieve->reader);
    }
    if (sieve->reader->shelf->epoch != attempt->cull.epoch)
        return -EAGAIN;
    int differs = sieve_change(sieve, change);
    for (size_t i = 0; differs > 0 && i < sieve->facts.count; i++)
        replacement_add(replacement, &sieve->facts.items[i]);
    /* A reader would keep the old files on the disk. */
    if (change->number == attempt->cull.census.head)
        stop_restating(attempt);
    if (differs <= 0)
        return differs < 0 ? differs : VERDICT_KEEP;
    return sieve->facts.count ? VERDICT_REPLACE : VERDICT_DROP;
}

static int check_changes(struct attempt *attempt, struct reader *reader)
{
    TRY(cull_check_changes(&attempt->cull, &attempt->pruning, reader, attempt->checked));
    attempt->checked = reader->head;
    return 0;
}

static int veto(void *context)
{
    struct attempt *attempt = context;
    AUTO_READER reader;
    store_begin(attempt->store, &reader);
    TRY(check_changes(attempt, &reader));
    return cull_check_holds(&attempt->cull, &attempt->pruning, &reader);
}

static int step(void *context, const char *stage, uint64_t done, uint64_t total)
{
    struct attempt *attempt = context;
    const struct progress *progress = &attempt->pruning.progress;
    TRY(progress->step ? progress->step(progress->context, stage, done, total) : 0);
    if (attempt->checked == PRESENT ||
        store_head(attempt->store) - attempt->checked < UNCHECKED_LIMIT)
        return 0;
    AUTO_READER reader;
    store_begin(attempt->store, &reader);
    return check_changes(attempt, &reader);
}

static void stop_checking(void *attempt)
{
    ((struct attempt *)attempt)->checked = PRESENT;
}

/* Their names go first, so that no name is ever left without its line. */
static int retire_arrivals(struct attempt *attempt)
{
    const struct census *census = &attempt->cull.census;
    struct caller self = caller_self();
    AUTO_EDIT edit;
    TRY(edit_begin(&edit, attempt->store, MAIN_LINE, OP_PRUNE, &self.actor));
    for (size_t i = 0; i < census->lines.count; i++) {
        const struct census_line *line = &census->lines.items[i];
        if (line->arrival && !line->alive)
            TRY(edit_arrival(&edit, &(struct arrival){.line = line->line.id}, false));
    }
    return edit.started ? edit_commit(&edit, NO_DATA) : 0;
}

static int carry_out(struct attempt *attempt, const struct prune_options *options,
                     struct prune_result *result)
{
    struct store *store = attempt->store;
    if (!options->dry_run) {
        TRY(store_release_reserve(store));
        TRY(retire_arrivals(attempt));
    }
    attempt->sieve.cull = &attempt->cull;
    attempt->checked = options->dry_run ? PRESENT : attempt->cull.census.head;
    struct rewrite rewrite = {
        .first = 1,
        .last = attempt->cull.census.head,
        .filter = filter,
        .veto = veto,
        .switched = stop_checking,
        .context = attempt,
        .drop_notes = true,
        .despite_lost_changes = true,
        .dry_run = options->dry_run,
        .background = options->background,
        .progress = {step, attempt},
    };
    struct rewrite_result done;
    int outcome = store_rewrite(store, &rewrite, &done);
    stop_restating(attempt);
    result->switched |= done.switched;
    result->freed = done.freed;
    int noted = done.switched && result->losses.thinned
                    ? thinning_record(&attempt->cull, &attempt->pruning)
                    : 0;
    return outcome < 0 ? outcome : noted;
}

static int64_t next_wait(const struct cull *cull)
{
    uint64_t wait = UINT64_MAX;
    for (size_t i = 0; i < cull->horizons.count; i++) {
        const struct horizon *horizon = &cull->horizons.items[i];
        uint64_t grace = min_u64((uint64_t)horizon->age / WAIT_DIVISOR, OVERDUE_LIMIT);
        if (horizon->wait != FOREVER)
            wait = min_u64(wait, (uint64_t)horizon->wait + grace);
    }
    return wait == UINT64_MAX ? FOREVER : (int64_t)wait;
}

static int make_cull(struct attempt *attempt, const struct prune_options *options,
                     struct prune_result *result, struct error *error)
{
    struct pruning *pruning = &attempt->pruning;
    AUTO_READER reader;
    store_begin(attempt->store, &reader);
    if (!pruning->rules) {
        TRY(pruning->purge ? 0 : rules_load(&reader, &attempt->rules, error));
        pruning->rules = &attempt->rules;
    }
    struct check_status damage;
    TRY(check_status(&reader, &damage));
    TRY(damage.lost ? -EIO : cull_make(&attempt->cull, pruning, &reader));
    result->wait = next_wait(&attempt->cull);
    losses_free(&result->losses);
    return losses_find(&attempt->cull, pruning, &reader, options->itemize, &result->losses);
}

static int finish_sweep(struct store *store, const struct progress *progress)
{
    if (!store_needs_sweep(store))
        return 0;
    TRY(store_release_reserve(store));
    return store_sweep(store, progress);
}

static int try_once(const struct pruning *pruning, const struct prune_options *options,
                    struct prune_result *result, struct error *error)
{
    CLEANUP(attempt_free) struct attempt attempt = {*pruning, .store = pruning->volume->store};
    TRY(make_cull(&attempt, options, result, error));
    /* The new index will know only the log, so the plan must rest on no more than that. */
    int forgot = attempt.cull.drops && !options->dry_run
                     ? store_forget_given_up(attempt.store, &pruning->progress, options->background)
                     : 0;
    if (forgot) {
        TRY(forgot);
        cull_free(&attempt.cull);
        TRY(make_cull(&attempt, options, result, error));
    }
    const struct snapshot_times *expired = &attempt.cull.expired;
    struct caller self = caller_self();
    if (expired->count && !options->dry_run) {
        int deleted =
            snapshots_delete(pruning->volume, &self, expired->items, expired->count, NULL);
        TRY(deleted == -ENOENT ? -EAGAIN : deleted);
    }
    if (attempt.cull.drops)
        return carry_out(&attempt, options, result);
    return options->dry_run ? 0 : finish_sweep(attempt.store, &pruning->progress);
}

static int explain(int result, bool switched, struct error *error)
{
    const char *outcome = switched
                              ? "the history is dropped, but not all its bytes have left the disk"
                              : "nothing was dropped";
    if (result == -ENOSPC || result == -EDQUOT)
        return error_set(error, result,
                         "the disk has too little room to work in, and %s; free some space "
                         "outside the volume, then run this again",
                         outcome);
    if (result == -EIO)
        return error_set(error, result,
                         "the store is damaged, and %s; run 'yore check --repair' first", outcome);
    if (result == -EAGAIN)
        return error_set(error, result,
                         "what was to go kept coming into use, so nothing was dropped; try again");
    if (result == -EBUSY)
        return error_set(error, result,
                         "a sync is unfinished, or the remote still builds on a version that "
                         "would be erased, so nothing was; run 'yore sync' first");
    return result;
}

int prune_history(const struct pruning *pruning, const struct prune_options *options,
                  struct prune_result *result, struct error *error)
{
    struct store *store = pruning->volume->store;
    if (!options->dry_run && (pruning->volume->options.read_only || store_failure(store)))
        return error_set(error, -EROFS,
                         "the volume is read-only; mount it for writing to drop history");
    int outcome = -EAGAIN;
    for (size_t i = 0; i < ATTEMPTS && outcome == -EAGAIN; i++)
        outcome = HEALING(store, try_once(pruning, options, result, error));
    return explain(outcome, result->switched, error);
}

static int add_clone(void *named, const struct clone *clone)
{
    return map_put_number(named, clone->line, 0);
}

static int add_arrival(void *named, const struct arrival *arrival)
{
    return map_put_number(named, arrival->line, 0);
}

static int is_nameless(void *named, uint64_t line)
{
    return !map_find(named, line);
}

int prune_has_nameless_lines(struct reader *reader)
{
    AUTO_MAP named = {0};
    TRY(clones_each(view_of(reader, MAIN_LINE, PRESENT), add_clone, &named));
    TRY(arrivals_each(reader, add_arrival, &named));
    return reader_lines(reader, is_nameless, &named);
}
