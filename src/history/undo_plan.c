#include "history/undo_plan.h"

#include <sys/stat.h>

#include "store/content.h"

#define CHANGED_SINCE "something else has changed it since"

struct undoing {
    const struct undo *undo;
    const struct footprint *footprint;
    struct plan *plan;
    size_t conflicts;
};

static int note_conflict(struct undoing *undoing, struct view view, struct step step,
                         const char *reason)
{
    if (undoing->undo->force)
        return 0;
    undoing->conflicts++;
    return plan_remark(undoing->plan, (struct deed){DEED_CONFLICT, .reason = reason}, view, step);
}

static int step_in(const struct state *state, struct step *step)
{
    *step = (struct step){0};
    return or_absent(path_step(state->view, state->inode.ino, step));
}

static int has_name(const struct state *state, const struct step *step)
{
    struct entry entry;
    TRY(or_absent(view_lookup(state->view, step->directory, slice_text(step->name), &entry)));
    return entry.target == state->inode.ino;
}

static int same_names(const struct state *a, const struct state *b)
{
    AUTO_ARRAY struct steps names = {0};
    TRY(path_names(a->view, a->inode.ino, &names));
    int same = S_ISDIR(a->inode.mode) || a->inode.links == b->inode.links;
    for (size_t i = 0; i < names.count && same > 0; i++)
        same = has_name(b, &names.items[i]);
    return same;
}

/* Of a directory, only what the command changed counts: others may well work in it. */
static int is_like(const struct touched_inode *touched, const struct state *now,
                   const struct state *then)
{
    if (!state_exists(now) || !state_exists(then))
        return state_exists(now) == state_exists(then);
    if (now->inode.change == then->inode.change)
        return 1;
    bool file = !S_ISDIR(now->inode.mode);
    int same = file || touched->own.after ? states_same_metadata(now, then) : 1;
    if (same > 0)
        same = states_same_content(now, then);
    return same > 0 && (file || touched->named) ? same_names(now, then) : same;
}

static int check_inode(struct undoing *undoing, const struct touched_inode *touched,
                       const struct state *now, const struct state *before)
{
    struct state after;
    TRY(state_read(view_at(now->view, touched->any.after), touched->ino, &after));
    int like = touched->crossed ? 0 : is_like(touched, now, &after);
    if (like == 0)
        like = is_like(touched, now, before);
    if (like)
        return like < 0 ? like : 0;
    const struct state *named = state_exists(now) ? now : state_exists(&after) ? &after : before;
    struct step step;
    TRY(step_in(named, &step));
    return note_conflict(undoing, named->view, step, CHANGED_SINCE);
}

/* 1 if the state cannot be had, and the user has asked to go on without it. */
static int skip_if_lost(struct undoing *undoing, const struct state *source)
{
    int lost = inode_check_content(&source->inode);
    if (!lost || !undoing->undo->skip_lost)
        return 0;
    struct step step;
    TRY(step_in(source, &step));
    struct deed deed = {DEED_SKIPPED, source->inode.mode & S_IFMT,
                        .reason = lost == -ENODATA ? "pruned" : "damaged"};
    TRY(plan_remark(undoing->plan, deed, source->view, step));
    return 1;
}

static int revert_state(struct undoing *undoing, const struct touched_inode *touched,
                        struct planned *planned)
{
    struct state source;
    TRY(state_read(view_at(undoing->plan->view, touched->own.before), touched->ino, &source));
    bool directory = S_ISDIR(source.inode.mode);
    int skip = directory ? 0 : skip_if_lost(undoing, &source);
    if (skip)
        return skip < 0 ? skip : 0;
    TRY(plan_take_content(planned, &source));
    if (planned->takes_content && !undoing->undo->keep_times)
        planned->touched = true;
    else if (!directory || touched->timed)
        plan_take_times(planned, &source);
    return plan_take_metadata(planned, &source);
}

/* A file that the command moved goes back from wherever others have moved it on to. */
static int drop_later_names(struct plan *plan, const struct state *before)
{
    AUTO_ARRAY struct steps names = {0};
    TRY(path_names(plan->view, before->inode.ino, &names));
    for (size_t i = 0; i < names.count; i++) {
        struct planned *directory = NULL;
        int had = has_name(before, &names.items[i]);
        TRY(had);
        TRY(plan_inode(plan, names.items[i].directory, &directory));
        TRY(had ? 0 : plan_bind(plan, directory, slice_text(names.items[i].name), NULL));
    }
    return 0;
}

static int read_before(const struct undoing *undoing, const struct touched_inode *touched,
                       struct state *before)
{
    TRY(state_read(view_at(undoing->plan->view, touched->any.before), touched->ino, before));
    /* The entries come from the command's own facts, so pruning has taken nothing that counts. */
    before->inode.dropped &= !S_ISDIR(before->inode.mode);
    return 0;
}

/* Whether the command did more to it than to change its entries. */
static int is_subject(const struct undoing *undoing, const struct touched_inode *touched,
                      const struct state *before)
{
    if (touched->named || touched->timed || !S_ISDIR(before->inode.mode))
        return 1;
    struct state after;
    TRY(state_read(view_at(before->view, touched->own.after), touched->ino, &after));
    int same = touched->own.after ? states_same_metadata(before, &after) : 1;
    return same < 0 ? same : !same;
}

static int undo_inode(struct undoing *undoing, const struct touched_inode *touched)
{
    struct planned *planned = NULL;
    struct state before;
    TRY(read_before(undoing, touched, &before));
    int subject = is_subject(undoing, touched, &before);
    if (subject <= 0)
        return subject;
    TRY(plan_inode(undoing->plan, touched->ino, &planned));
    TRY(check_inode(undoing, touched, &planned->before, &before));
    if (touched->named && (undoing->undo->force || undoing->conflicts))
        TRY(drop_later_names(undoing->plan, &before));
    if (!state_exists(&before))
        return 0;
    if (planned_existed(planned))
        return touched->own.after ? revert_state(undoing, touched, planned) : 0;
    int skip = skip_if_lost(undoing, &before);
    return skip ? skip : plan_take_all(planned, &before);
}

static int give_back(struct undoing *undoing, const struct step *step, struct planned *target)
{
    struct plan *plan = undoing->plan;
    struct planned *directory = NULL;
    struct planned *held = NULL;
    TRY(plan_inode(plan, step->directory, &directory));
    TRY(plan_lookup(plan, directory, slice_text(step->name), &held));
    if (target && !planned_is_ready(target)) /* it was skipped, or made by someone else */
        return 0;
    if (held && target && held != target) {
        held->doomed = undoing->undo->force;
        /* To make, the file at this path has changed. */
        target->touched |= !planned_existed(target) && !undoing->undo->keep_times;
    }
    return plan_bind(plan, directory, slice_text(step->name), target);
}

static int undo_name(struct undoing *undoing, const struct touched_name *name)
{
    struct plan *plan = undoing->plan;
    struct step step = step_of(name->directory, slice_text(name->name));
    struct planned *target = NULL;
    struct state now;
    if (name->before == name->after && !name->crossed)
        return 0;
    TRY(map_put_number(&plan->relied, name->directory, 0));
    TRY(state_lookup(plan->view, name->directory, slice_text(name->name), &now));
    if (now.inode.ino != name->before && (name->crossed || now.inode.ino != name->after))
        TRY(note_conflict(undoing, view_at(plan->view, undoing->footprint->command.last), step,
                          CHANGED_SINCE));
    TRY(name->before ? plan_inode(plan, name->before, &target) : 0);
    return give_back(undoing, &step, target);
}

/* A file that the command changed and that others have removed gets its old names. */
static int rename_nameless(struct undoing *undoing, const struct touched_inode *touched)
{
    struct planned *planned = map_pointer(&undoing->plan->by_ino, touched->ino);
    AUTO_ARRAY struct steps names = {0};
    if (planned && planned->takes_content && !planned->names)
        TRY(path_names(planned->source.view, touched->ino, &names));
    for (size_t i = 0; i < names.count; i++)
        TRY(give_back(undoing, &names.items[i], planned));
    return 0;
}

/* The state in which a directory last had a name. */
static int last_named(const struct plan *plan, const struct planned *directory, struct state *last)
{
    *last = directory->before;
    if (!planned_existed(directory))
        TRY(state_read(view_at(plan->view, last->inode.change - 1), last->inode.ino, last));
    last->inode.dropped = false;
    return 0;
}

/* Leaves, or brings back, a directory that is to hold something, and those above it. */
static int keep_directory(struct undoing *undoing, struct planned *directory)
{
    struct plan *plan = undoing->plan;
    for (bool first = true; directory->entries && !directory->names && !directory->doomed;
         first = false) {
        struct state last;
        struct step step;
        struct planned *parent = NULL;
        struct planned *held = NULL;
        TRY(last_named(plan, directory, &last));
        TRY(path_step(last.view, last.inode.ino, &step));
        if (!undoing->undo->force)
            return note_conflict(undoing, last.view, step,
                                 planned_existed(directory)
                                     ? "something else has put files in it since"
                                     : "something else has removed it since");
        TRY(plan_inode(plan, step.directory, &parent));
        TRY(plan_lookup(plan, parent, slice_text(step.name), &held));
        if (held)
            return plan_refuse_at(plan, last.view, step, -ENOTEMPTY,
                                  "another file is in this directory's way; move it aside first");
        TRY(planned_is_ready(directory) ? 0 : plan_take_all(directory, &last));
        TRY(plan_bind(plan, parent, slice_text(step.name), directory));
        struct deed kept = {DEED_KEPT, S_IFDIR, .reason = "it holds the files of others"};
        TRY(first && planned_existed(directory) ? plan_remark(plan, kept, last.view, step) : 0);
        directory = parent;
    }
    return 0;
}

int undo_draw(const struct undo *undo, const struct footprint *footprint, struct plan *plan)
{
    struct undoing undoing = {undo, footprint, .plan = plan};
    for (size_t i = 0; i < footprint->inodes.count; i++)
        TRY(undo_inode(&undoing, &footprint->inodes.items[i]));
    for (size_t i = 0; i < footprint->names.count; i++)
        TRY(undo_name(&undoing, &footprint->names.items[i]));
    for (size_t i = 0; i < footprint->inodes.count && undo->force; i++)
        TRY(rename_nameless(&undoing, &footprint->inodes.items[i]));
    for (size_t i = 0; i < plan->inodes.count; i++)
        TRY(keep_directory(&undoing, plan->inodes.items[i]));
    if (!undoing.conflicts)
        return 0;
    return error_set(plan->error, -EEXIST,
                     "nothing was undone, because of later changes to the same files; undo those "
                     "first, or add --force");
}
