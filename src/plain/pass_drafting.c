/*
 * While someone waits for a mount, as after `yore join`, two threads write the content of the files
 * in new directories. That only saves time: a file that fails here is tried again in its turn.
 */
#include "plain/bytes.h"
#include "plain/pass.h"

#define FEWEST_DRAFTS 64
#define DRAFT_LIMIT (4 * MIB) /* the second thread shows no progress, and cannot be interrupted */

struct drafting {
    struct ARRAY(struct turn *) turns;
    _Atomic size_t next;
    uint64_t goal;
    int staging;
    struct copy *second; /* only its reader and its windows are used */
    struct worker worker;
};

static void drafting_free(struct drafting *drafting)
{
    free(drafting->second);
    free(drafting->turns.items);
}

static int draft(const struct drafting *drafting, struct copy *copy, struct turn *turn)
{
    struct state state;
    TRY(state_load(copy, turn->new, drafting->goal, &state));
    if (S_ISREG(state.inode.mode) && state.inode.stored <= DRAFT_LIMIT) {
        TRY(bytes_create(copy, drafting->staging, staged_name(turn->new).text, &state));
        turn->drafted = true;
    }
    return copy_step(copy, 0);
}

/* It stops at the first failure. */
static int draft_all(struct drafting *drafting, struct copy *copy)
{
    for (size_t at = 0; (at = drafting->next++) < drafting->turns.count;)
        TRY(draft(drafting, copy, drafting->turns.items[at]));
    return 0;
}

static void run_second(void *context)
{
    struct drafting *drafting = context;
    copy_renew(drafting->second);
    draft_all(drafting, drafting->second);
    reader_end(&drafting->second->reader);
}

/* The disk works while the drafts get their metadata. A failure shows in pass_sync too. */
static void run_flusher(void *context)
{
    syncfs(((const struct pass *)context)->staging.fd);
}

/* Elsewhere the file may be there already. Of a file's turns, the first one stages it. */
static bool is_worth_drafting(const struct pass *pass, size_t index)
{
    const struct turn *turn = &pass->turns.items[index];
    return S_ISREG(turn->new_type) && !turn->done && (index == 0 || turn[-1].new != turn->new) &&
           pass_marks(pass, turn->directory) & MARK_FRESH &&
           !(pass_marks(pass, turn->new) & MARK_STAGED);
}

int files_draft(struct pass *pass)
{
    struct copy *copy = pass->copy;
    CLEANUP(drafting_free) struct drafting drafting = {.goal = pass->goal};
    for (size_t i = 0; copy->before_mount && i < pass->turns.count; i++)
        TRY(is_worth_drafting(pass, i) ? array_push(&drafting.turns, &pass->turns.items[i]) : 0);
    if (drafting.turns.count < FEWEST_DRAFTS || pass_open_staging(pass) < 0)
        return 0;
    drafting.staging = pass->staging.fd;
    drafting.second = calloc(1, sizeof *drafting.second);
    TRY(drafting.second ? 0 : -ENOMEM);
    drafting.second->store = copy->store;
    worker_start(&drafting.worker, "yore-draft", run_second, &drafting); /* or one does it all */
    int result = draft_all(&drafting, copy);
    drafting.next = drafting.turns.count;
    worker_stop(&drafting.worker);
    copy->done += drafting.second->done;
    TRY(is_local(copy, result) ? 0 : result);
    worker_start(&pass->flusher, "yore-flush", run_flusher, pass);
    return 0;
}
