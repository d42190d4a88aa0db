#include "history/conflicts.h"

#include "history/job.h"
#include "store/timeline.h"

/* `rm -r` of a whole conflict must not find its last side gone from under it. */
#define REMOVAL_PAUSE (50 * MILLISECOND)
/* On a busy machine it may stall for longer, but `rm` itself can be waited for. */
#define RM_PAUSE (5 * SECOND)

struct visit {
    inode_fn each;
    void *context;
    bool settled; /* those with fewer than two sides, in place of the others */
};

static int visit_inode(void *context, const struct inode *inode)
{
    const struct visit *visit = context;
    if (inode->ino >= CONFLICT_INO_END)
        return -ERANGE;
    bool wanted =
        ino_is_conflict(inode->ino) && inode->links && (inode->size < 2) == visit->settled;
    return wanted ? visit->each(visit->context, inode) : 0;
}

static int visit_marked(struct view view, struct visit visit)
{
    int result = view_inodes(view, CONFLICT_INO_START - 1, visit_inode, &visit);
    return result == -ERANGE ? 0 : result;
}

int conflicts_each(struct view view, inode_fn each, void *context)
{
    return visit_marked(view, (struct visit){each, context, false});
}

/* Whether the bundle's names are free, and are still those of a file and its journals. */
static int can_unpack(struct plan *plan, const struct buffer *listing, const struct step *freed)
{
    for (struct children children = children_of(listing); children_next(&children);) {
        uint64_t held = 0;
        TRY(plan_peek(plan, freed->directory, children.name, &held));
        if (held || !slice_starts(children.name, slice_text(freed->name)))
            return 0;
    }
    return 1;
}

static int put_in_place(struct plan *plan, struct planned *side, struct planned *parent,
                        const struct step *step)
{
    AUTO_BUFFER listing = {0};
    int unpack = ino_is_marked(planned_ino(side)) && !ino_is_conflict(planned_ino(side));
    if (unpack) {
        TRY(plan_list(plan, planned_ino(side), &listing));
        unpack = can_unpack(plan, &listing, step);
    }
    if (unpack <= 0)
        return unpack < 0 ? unpack : plan_bind(plan, parent, slice_text(step->name), side);
    for (struct children children = children_of(&listing); children_next(&children);) {
        struct planned *member = NULL;
        TRY(plan_inode(plan, children.target, &member));
        TRY(plan_bind(plan, side, children.name, NULL));
        TRY(plan_bind(plan, parent, children.name, member));
    }
    return 0;
}

static int draw(void *context, struct plan *plan)
{
    struct planned *conflict = NULL;
    struct planned *parent = NULL;
    struct planned *side = NULL;
    struct step step;
    AUTO_BUFFER listing = {0};
    TRY(plan_inode(plan, *(const uint64_t *)context, &conflict));
    if (!planned_existed(conflict) || conflict->entries > 1)
        return 0;
    TRY(plan_step(plan, planned_ino(conflict), &step));
    TRY(plan_inode(plan, step.directory, &parent));
    TRY(plan_bind(plan, parent, slice_text(step.name), NULL));
    TRY(plan_list(plan, planned_ino(conflict), &listing));
    struct children children = children_of(&listing);
    if (!children_next(&children))
        return 0;
    TRY(plan_inode(plan, children.target, &side));
    TRY(plan_bind(plan, conflict, children.name, NULL));
    return put_in_place(plan, side, parent, &step);
}

/* A conflict directory that is due, and who last changed it. */
struct due {
    uint64_t ino;
    struct actor actor;
    int64_t pause;
    bool removing;
};

struct search {
    struct view view;
    struct ARRAY(struct due) found;
};

static int find_removal(void *context, const struct change *change)
{
    struct due *due = context;
    int64_t age = clock_wall() - change->time;
    if (age < 0 || age >= due->pause)
        return 1;
    due->removing =
        change->actor.pid == due->actor.pid && (change->op == OP_UNLINK || change->op == OP_RMDIR);
    return due->removing;
}

static int add_due(void *context, const struct inode *inode)
{
    struct search *search = context;
    AUTO_LOADED last = {0};
    TRY(timeline_load(search->view.reader, inode->change, &last));
    struct due due = {inode->ino, .actor = last.change.actor};
    bool rm_runs = strcmp(due.actor.program, "rm") == 0 && process_start((pid_t)due.actor.pid) >= 0;
    due.pause = rm_runs ? RM_PAUSE : REMOVAL_PAUSE;
    due.actor.machine = 0; /* this one */
    TRY(timeline_each(search->view, inode->change - 1, NEWEST_FIRST, find_removal, &due));
    return array_push(&search->found, due);
}

static int find_due(struct volume *volume, uint64_t line, struct search *search)
{
    AUTO_READER reader;
    store_begin(volume->store, &reader);
    search->view = view_of(&reader, line, PRESENT);
    search->found.count = 0;
    int result = visit_marked(search->view, (struct visit){add_due, search, true});
    search->view.reader = NULL;
    return result;
}

/* The change is the remover's, so that it is part of their command and is undone with it. */
static int settle(struct volume *volume, uint64_t line, struct due *due)
{
    const struct caller caller = {.actor = due->actor};
    const struct job job = {
        line, &caller, OP_RENAME, .trusted = true, .draw = draw, .context = &due->ino};
    AUTO_EFFECTS effects = {0};
    return job_run(volume, &job, &effects, NULL);
}

int conflicts_settle(struct volume *volume, uint64_t line, size_t *waiting)
{
    struct search search = {0};
    int result = HEALING(volume->store, find_due(volume, line, &search));
    *waiting = 0;
    for (size_t i = 0; i < search.found.count; i++) {
        struct due *due = &search.found.items[i];
        int failure = due->removing ? 0 : settle(volume, line, due);
        *waiting += due->removing;
        result = result ? result : failure;
    }
    free(search.found.items);
    return result;
}
