/* Making conflict directories, and adding to those that are there. */
#include <stdio.h>
#include <sys/random.h>
#include <sys/stat.h>

#include "history/conflicts.h"
#include "history/merging.h"

static int draw_number(struct reader *reader, bool bundle, uint64_t *ino)
{
    for (int used = 1; used;) {
        TRY(system_result(getrandom(ino, sizeof *ino, 0)));
        *ino = CONFLICT_INO_START + *ino % (CONFLICT_INO_END - CONFLICT_INO_START) / 2 * 2 + bundle;
        used = reader_has_inodes(reader, *ino, *ino + 1);
        TRY(used);
    }
    return 0;
}

/* With its parent's permissions, it lets in and keeps out the same people. */
static int new_marked(struct plan *plan, const struct planned *parent, bool bundle,
                      struct planned **directory)
{
    uint64_t ino = 0;
    TRY(draw_number(plan->view.reader, bundle, &ino));
    TRY(plan_inode(plan, ino, directory));
    TRY(plan_take_all(*directory, planned_existed(parent) ? &parent->before : &parent->source));
    for (struct wish *wish = (*directory)->wishes; wish; wish = wish->next)
        wish->present &= !slice_starts(wish->name, slice_text("user."));
    (*directory)->touched = true;
    return 0;
}

int merging_new_marked(struct merging *merging, const struct trio *parent, bool bundle,
                       struct planned **directory)
{
    return new_marked(merging->plan, parent->result, bundle, directory);
}

static int note_conflict(struct merging *merging, struct step step, const char *reason)
{
    merging->conflicts++;
    return plan_remark(merging->plan, (struct deed){DEED_CONFLICT, .reason = reason},
                       merging->views[OURS], step);
}

/* Whether an entry of a conflict is only what a side had before its present state. */
static int is_outdated(struct merging *merging, const struct planned *entry,
                       const struct state *base)
{
    if (!base || (planned_existed(entry) && planned_is_altered(entry)))
        return 0;
    int likeness = trees_compare(planned_existed(entry) ? &entry->before : &entry->source, base,
                                 &merging->plan->relied);
    return likeness < 0 ? likeness : likeness != DIFFERENT;
}

static int add_side(struct merging *merging, struct planned *conflict, const char *wanted,
                    struct planned *side, const struct state *base)
{
    struct plan *plan = merging->plan;
    char name[NAME_LIMIT + 1];
    snprintf(name, sizeof name, "%s", wanted);
    for (unsigned count = 2;; count++) {
        struct planned *held = NULL;
        TRY(plan_lookup(plan, conflict, slice_text(name), &held));
        int free = held ? is_outdated(merging, held, base) : 1;
        TRY(free);
        if (free) {
            TRY(graft_remove(plan, conflict, slice_text(name)));
            return plan_bind(plan, conflict, slice_text(name), side);
        }
        snprintf(name, sizeof name, "%.240s-%u", wanted, count);
    }
}

static int note_existing(struct merging *merging, uint64_t conflict, const char *reason)
{
    struct step step;
    TRY(plan_step(merging->plan, conflict, &step));
    return note_conflict(merging, step, reason);
}

static int add_theirs(struct merging *merging, struct planned *conflict, const struct rival *rival)
{
    const struct merge *merge = merging->merge;
    const char *name = NULL;
    if (merge->name_theirs)
        name = merge->name_theirs(merge->context, merging->plan->view.reader, rival->change);
    return add_side(merging, conflict, name ? name : merge->their_name, rival->planned,
                    rival->base);
}

int merging_collide(struct merging *merging, struct step step, struct rival rival)
{
    struct plan *plan = merging->plan;
    struct slice name = slice_text(step.name);
    struct planned *parent = NULL;
    struct planned *ours = NULL;
    TRY(plan_inode(plan, step.directory, &parent));
    TRY(plan_lookup(plan, parent, name, &ours));
    if (!ours)
        return plan_bind(plan, parent, name, rival.planned);
    if (ino_is_conflict(step.directory)) {
        TRY(note_existing(merging, step.directory, rival.reason));
        return add_side(merging, parent, step.name, rival.planned, NULL);
    }
    TRY(note_conflict(merging, step, rival.reason));
    if (ino_is_conflict(planned_ino(ours)))
        return add_theirs(merging, ours, &rival);

    struct planned *conflict = rival.planned;
    bool made = ino_is_conflict(planned_ino(conflict));
    TRY(made ? 0 : new_marked(plan, parent, false, &conflict));
    TRY(plan_bind(plan, parent, name, conflict));
    TRY(add_side(merging, conflict, merging->merge->our_name, ours, rival.base));
    rival.base = NULL;
    return made ? 0 : add_theirs(merging, conflict, &rival);
}

/* Our file is a side of a conflict already. If they made that, its name there is theirs. */
static int split_inside(struct merging *merging, struct trio *trio, struct step step,
                        const struct rival *rival)
{
    struct planned *conflict = NULL;
    struct state ours;
    TRY(plan_inode(merging->plan, step.directory, &conflict));
    TRY(state_lookup(merging->views[OURS], step.directory, slice_text(step.name), &ours));
    if (ours.inode.ino == trio_ino(trio, OURS)) {
        TRY(add_theirs(merging, conflict, rival));
    } else {
        TRY(plan_bind(merging->plan, conflict, slice_text(step.name), rival->planned));
        TRY(add_side(merging, conflict, merging->merge->our_name, trio->result, rival->base));
    }
    return note_existing(merging, step.directory, rival->reason);
}

int merging_split(struct merging *merging, struct trio *trio)
{
    const struct state *theirs = &trio->states[THEIRS];
    struct rival rival = {.change = theirs->inode.version, .reason = trio->clash};
    struct step step;
    int result = plan_step(merging->plan, planned_ino(trio->result), &step);
    if (result < 0)
        return or_absent(result);
    TRY(graft_loose(merging->plan, merging_graft(merging, GRAFT_BESIDE), theirs, &rival.planned));
    if (!ino_is_conflict(step.directory))
        return merging_collide(merging, step, rival);
    rival.base = trio_has(trio, BASE) ? &trio->states[BASE] : NULL;
    return split_inside(merging, trio, step, &rival);
}
