#include "history/graft.h"

#include <sys/stat.h>

#include "history/conflicts.h"
#include "store/content.h"

/* A directory whose entries are still to be planned. */
struct pair {
    uint64_t source;
    uint64_t target;
};

struct grafting {
    struct plan *plan;
    struct graft graft;
    struct view from;
    uint64_t source_top;
    uint64_t present_top; /* what is being replaced; 0 for nothing */
    struct map linked;    /* the target of each source that has several names */
    struct ARRAY(struct pair) pending;
};

static void grafting_free(struct grafting *grafting)
{
    map_free(&grafting->linked);
    free(grafting->pending.items);
}

static int rebind(struct plan *plan, struct planned *directory, struct slice name,
                  struct planned *target)
{
    struct planned *held = NULL;
    TRY(plan_lookup(plan, directory, name, &held));
    if (held && held != target)
        held->doomed = true;
    return plan_bind(plan, directory, name, target);
}

int graft_remove(struct plan *plan, struct planned *directory, struct slice name)
{
    return rebind(plan, directory, name, NULL);
}

/* Whether an inode that exists can be made like the source. */
static int can_become(const struct plan *plan, const struct state *present,
                      const struct state *source)
{
    int same = states_same_content(present, source);
    if (same || !S_ISREG(source->inode.mode) || !S_ISREG(present->inode.mode))
        return same;
    return present->inode.suspect ? 0 : plan_may_write(plan, present);
}

/* Whether it had a further name outside the source, and still has. */
static int is_linked_outside(const struct grafting *grafting, uint64_t ino)
{
    AUTO_ARRAY struct steps names = {0};
    TRY(path_names(grafting->from, ino, &names));
    for (size_t i = 0; i < names.count; i++) {
        const struct step *step = &names.items[i];
        struct state now;
        TRY(state_lookup(grafting->plan->view, step->directory, slice_text(step->name), &now));
        int inside = tree_holds(grafting->from, grafting->source_top, step->directory);
        TRY(inside);
        if (!inside && now.inode.ino == ino)
            return 1;
    }
    return 0;
}

/* A file that has left the tree stays as it is there, and can only be linked to. */
static int can_stay_itself(const struct grafting *grafting, const struct state *present,
                           const struct state *source, uint64_t held)
{
    const struct plan *plan = grafting->plan;
    uint64_t ino = present->inode.ino;
    int inside = ino == held;
    if (!inside && grafting->present_top)
        inside = tree_holds(plan->view, grafting->present_top, ino);
    if (inside)
        return inside < 0 ? inside : can_become(plan, present, source);
    if (S_ISDIR(source->inode.mode) || source->inode.links == 1 || !plan_may_own(plan, present))
        return 0;
    int likeness = trees_compare(present, source, NULL);
    TRY(likeness);
    return likeness == IDENTICAL ? is_linked_outside(grafting, ino) : 0;
}

/* Whether what a name holds can take the part of another inode. */
static int can_stand_in(const struct grafting *grafting, uint64_t held, const struct state *source)
{
    struct state present;
    TRY(state_read(grafting->plan->view, held, &present));
    if (!state_exists(&present) || ino_is_marked(held) || ino_is_marked(source->inode.ino) ||
        (!S_ISDIR(present.inode.mode) && present.inode.links > 1))
        return 0;
    int needed = tree_holds(grafting->from, grafting->source_top, held);
    if (needed)
        return needed < 0 ? needed : 0;
    /* Whether two files are equal tells of what they hold. */
    int fits = plan_may_read(grafting->plan, &present);
    if (fits > 0)
        fits = plan_may_read(grafting->plan, source);
    return fits > 0 ? can_become(grafting->plan, &present, source) : fits;
}

/* The inode that is to be the source's likeness, or 0 for a new one. */
static int choose(const struct grafting *grafting, const struct state *source, uint64_t held,
                  uint64_t *ino)
{
    struct state present;
    TRY(state_read(grafting->plan->view, source->inode.ino, &present));
    bool in_place = grafting->graft.style == GRAFT_IN_PLACE;
    int fits =
        in_place && state_exists(&present) ? can_stay_itself(grafting, &present, source, held) : 0;
    *ino = source->inode.ino;
    if (fits)
        return fits;
    fits = held && grafting->graft.style != GRAFT_BESIDE ? can_stand_in(grafting, held, source) : 0;
    const struct planned *planned = map_pointer(&grafting->plan->by_ino, *ino);
    if (fits)
        *ino = held;
    else if (grafting->graft.style == GRAFT_COPY || state_exists(&present) ||
             (planned && planned_is_ready(planned)))
        *ino = 0;
    return fits;
}

static int update(const struct grafting *grafting, struct planned *target,
                  const struct state *source)
{
    const struct plan *plan = grafting->plan;
    TRY(plan_take_content(target, source));
    target->touched = target->takes_content;
    if (!plan_may_own(plan, &target->before))
        return 0;
    TRY(plan_take_metadata(target, source));
    int readable = target->wishes ? plan_may_read(plan, source) : 1;
    TRY(readable ? readable : plan_refuse(plan, target, -EACCES, "you may not read that version"));
    plan_concede(plan, target);
    if (grafting->graft.keep_times)
        plan_take_times(target, source);
    return 0;
}

/* Makes `*target` like the source. It is left NULL where `held` already is. */
static int shape(struct grafting *grafting, const struct state *source, uint64_t held,
                 struct planned **target)
{
    struct plan *plan = grafting->plan;
    uint64_t ino = 0;
    TRY(choose(grafting, source, held, &ino));
    struct state present;
    TRY(state_read(plan->view, ino, &present));
    bool unchanged = ino && ino == held && ino == source->inode.ino &&
                     present.inode.change == source->inode.change;
    if (!unchanged || source->inode.links > 1) {
        TRY(ino ? plan_inode(plan, ino, target) : plan_new(plan, target));
        TRY(planned_existed(*target) ? update(grafting, *target, source)
                                     : plan_take_all(*target, source));
        ino = planned_ino(*target);
        /* To make, a path that holds another file than it did has changed. */
        if (ino != held && !grafting->graft.keep_times &&
            (!planned_existed(*target) || (held && plan_may_own(plan, &present))))
            (*target)->touched = true;
    }
    if (S_ISDIR(source->inode.mode))
        return array_push(&grafting->pending, (struct pair){source->inode.ino, ino});
    return source->inode.links > 1 ? map_put_pointer(&grafting->linked, source->inode.ino, *target)
                                   : 0;
}

/* A directory that the caller cannot list is no obstacle as long as it needs no change. */
static int must_leave(const struct grafting *grafting, const struct state *source, uint64_t held,
                      struct step step)
{
    struct plan *plan = grafting->plan;
    int lost = state_exists(source) ? inode_check_content(&source->inode) : -EIO;
    if (lost && grafting->graft.skip_lost) {
        struct deed deed = {DEED_SKIPPED, source->inode.mode & S_IFMT,
                            .reason = lost == -ENODATA ? "pruned" : "damaged"};
        TRY(plan_remark(plan, deed, plan->view, step));
        return 1;
    }
    if (lost && !(plan->carries_lost && state_exists(source)))
        return plan_refuse_at(plan, plan->view, step, lost, plan_why_lost(plan, lost));
    int readable = S_ISDIR(source->inode.mode) ? plan_may_read(plan, source) : 1;
    if (readable)
        return readable < 0 ? readable : 0;
    struct state present;
    TRY(state_read(plan->view, held, &present));
    int likeness = trees_compare(&present, source, NULL);
    if (likeness == IDENTICAL || likeness < 0)
        return likeness < 0 ? likeness : 1;
    return plan_refuse_at(plan, plan->view, step, -EACCES, "you may not read this directory");
}

static int graft_entry(struct grafting *grafting, const struct state *source, uint64_t directory,
                       struct slice name)
{
    struct plan *plan = grafting->plan;
    uint64_t held = 0;
    TRY(plan_peek(plan, directory, name, &held));
    int leave = must_leave(grafting, source, held, step_of(directory, name));
    if (leave)
        return leave < 0 ? leave : 0;
    struct planned *target = map_pointer(&grafting->linked, source->inode.ino);
    TRY(target ? 0 : shape(grafting, source, held, &target));
    if (!target || planned_ino(target) == held)
        return 0;
    struct planned *parent = NULL;
    TRY(plan_inode(plan, directory, &parent));
    return rebind(plan, parent, name, target);
}

static int remove_others(struct grafting *grafting, struct pair pair, struct buffer *listing)
{
    struct plan *plan = grafting->plan;
    TRY(plan_list(plan, pair.target, listing));
    for (struct children children = children_of(listing); children_next(&children);) {
        struct entry entry;
        int result = view_lookup(grafting->from, pair.source, children.name, &entry);
        if (result == -ENOENT) {
            struct planned *directory = NULL;
            TRY(plan_inode(plan, pair.target, &directory));
            directory->listed = true;
            result = graft_remove(plan, directory, children.name);
        }
        TRY(result);
    }
    return 0;
}

static int graft_pending(struct grafting *grafting)
{
    AUTO_BUFFER listing = {0};
    while (grafting->pending.count) {
        struct pair pair = grafting->pending.items[--grafting->pending.count];
        TRY(remove_others(grafting, pair, &listing));
        TRY(tree_list(grafting->from, pair.source, &listing));
        for (struct children children = children_of(&listing); children_next(&children);) {
            struct state source;
            TRY(state_read(grafting->from, children.target, &source));
            TRY(graft_entry(grafting, &source, pair.target, children.name));
        }
    }
    return 0;
}

static int graft_top(struct grafting *grafting, const struct state *source, struct planned **top)
{
    int leave = must_leave(grafting, source, grafting->present_top, (struct step){0});
    if (leave)
        return leave < 0 ? leave : 0;
    TRY(shape(grafting, source, grafting->present_top, top));
    return graft_pending(grafting);
}

int graft_onto(struct plan *plan, struct graft graft, const struct state *source,
               struct planned *directory, struct slice name)
{
    CLEANUP(grafting_free)
    struct grafting grafting = {plan, graft, source->view, source->inode.ino,
                                .present_top = ROOT_INO};
    if (!directory)
        return graft_top(&grafting, source, &(struct planned *){NULL});
    TRY(plan_peek(plan, planned_ino(directory), name, &grafting.present_top));
    TRY(graft_entry(&grafting, source, planned_ino(directory), name));
    return graft_pending(&grafting);
}

int graft_loose(struct plan *plan, struct graft graft, const struct state *source,
                struct planned **top)
{
    CLEANUP(grafting_free)
    struct grafting grafting = {plan, graft, source->view, .source_top = source->inode.ino};
    return graft_top(&grafting, source, top);
}
