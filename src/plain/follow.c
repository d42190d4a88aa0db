#include "plain/follow.h"

#include "plain/ledger.h"
#include "plain/pass.h"
#include "store/timeline.h"

/* As many as fit in a note with room to spare. */
#define OWED_LIMIT 1000000

static int carry_out(struct pass *pass)
{
    TRY(pass_remove_staging(pass));
    if (pass->resumed) {
        TRY(pass_mark(pass, ROOT_INO, MARK_ENTERED)); /* a .yore may have come and gone */
        TRY(directories_locate(pass));
    }
    TRY(files_clear(pass));
    TRY(files_refresh(pass));
    TRY(files_make_way(pass));
    TRY(leftovers_remove(pass, true));
    TRY(directories_place(pass));
    TRY(files_place(pass));
    TRY(files_sweep(pass));
    TRY(leftovers_remove(pass, false));
    TRY(directories_remove(pass));
    TRY(pass_remove_staging(pass));
    TRY(directories_dress(pass));
    /* What the pass that was cut short wrote may not be on the disk either. */
    TRY(pass->resumed ? system_result(syncfs(pass->copy->options.directory)) : 0);
    TRY(pass_sync(pass));
    TRY(pass->early ? 0 : leftovers_settle(pass));
    return nodes_mend(pass->copy);
}

static int add_size(struct pass *pass, uint64_t ino)
{
    struct state state;
    TRY(state_load(pass->copy, ino, pass->goal, &state));
    pass->copy->total += S_ISREG(state.inode.mode) ? state.inode.stored : 0;
    return copy_step(pass->copy, 0);
}

/* Only where all is written is the total both easy to know and worth knowing. */
static int start_progress(struct pass *pass)
{
    struct copy *copy = pass->copy;
    copy->stage = "writing the plain copy";
    copy->done = copy->total = 0;
    for (size_t i = 0; pass->base == 0 && i < pass->turns.count; i++)
        TRY(add_size(pass, pass->turns.items[i].new));
    return 0;
}

/* The goal is durable, and so is the note that names it, before any file is touched. */
static int run_pass(struct copy *copy, uint64_t goal, bool resumed)
{
    struct standing *standing = &copy->standing;
    CLEANUP(pass_free)
    struct pass pass = {copy, standing->base, goal, resumed, .early = goal < copy->scanned};
    copy_renew(copy);
    TRY(pass_plan(&pass));
    if (pass.marks.count || copy->leftovers.count) {
        standing->goal = goal;
        TRY(resumed ? 0 : standing_save(copy));
        TRY(store_sync(copy->store));
        TRY(start_progress(&pass));
        int result = carry_out(&pass);
        if (result < 0)
            stamps_discard(copy);
        TRY(result);
    }
    standing->base = goal;
    standing->goal = 0;
    standing->owed.count = 0;
    return standing_save(copy);
}

/* Looks for the next change that a scan has made. */
struct search {
    struct copy *copy;
    uint64_t goal;
    bool behind; /* other changes come before it */
};

/* A crash may have come between a scan's change and its stamps. */
static int stamp_seen(struct copy *copy, const struct change *change)
{
    for (struct facts facts = facts_of(change); facts_next(&facts);) {
        uint64_t stamp = 0;
        if (facts.fact.kind != FACT_INODE || facts.fact.inode.links == 0)
            continue;
        TRY(stamp_get(copy, facts.fact.ino, &stamp));
        TRY(stamp ? 0 : stamp_put(copy, facts.fact.ino, STAMP_SEEN));
    }
    return 0;
}

static int find_scan(void *context, const struct change *change)
{
    struct search *search = context;
    struct copy *copy = search->copy;
    bool is_scan = (change->op == OP_SCAN || change->op == OP_IMPORT) &&
                   change->actor.machine == store_format(copy->store)->machine &&
                   strcmp(change->actor.program, RESCUER) != 0;
    if (!is_scan) {
        search->behind = true;
        return 0;
    }
    TRY(stamp_seen(copy, change));
    if (search->behind) {
        search->goal = change->number - 1;
        return 1;
    }
    copy->standing.base = change->number;
    return 0;
}

/*
 * The files hold a scan's change before the base does, and the user may have gone on from it, so no
 * pass may carry it out. A pass ends just before it, and then the base moves over it. That is sound
 * because a scan drops whatever concerns a name or a file that the mount has changed since the
 * base.
 */
static int choose_goal(struct copy *copy, uint64_t moment, uint64_t *goal)
{
    struct search search = {copy, .goal = moment};
    uint64_t base = copy->standing.base;
    copy_renew(copy);
    int result = base == 0 ? 0
                           : timeline_each(copy_view(copy, min_u64(moment, copy->scanned)), base,
                                           OLDEST_FIRST, find_scan, &search);
    *goal = search.goal;
    return result < 0 && result != -EIO ? result : 0;
}

static int take_owed(struct copy *copy)
{
    struct numbers *owed = &copy->standing.owed;
    const struct map_slot *slot = NULL;
    while (owed->count < OWED_LIMIT && (slot = map_next(&copy->owed, slot)))
        TRY(array_push(owed, slot->key));
    for (size_t i = 0; i < owed->count; i++)
        map_remove(&copy->owed, owed->items[i]);
    return 0;
}

int follow_to(struct copy *copy, uint64_t moment)
{
    struct standing *standing = &copy->standing;
    TRY(copy->mending ? nodes_mend(copy) : 0);
    TRY(standing->goal ? run_pass(copy, standing->goal, true) : 0);
    for (bool owing = copy_owing(copy); owing || standing->base < moment;) {
        uint64_t goal = 0;
        TRY(choose_goal(copy, max_u64(moment, standing->base), &goal));
        bool is_last = goal >= moment;
        TRY(is_last ? take_owed(copy) : 0);
        owing &= !is_last;
        TRY(run_pass(copy, goal, false));
    }
    return 0;
}
