/* The course of a merge, and the merging of one file's content and metadata. */
#include <sys/stat.h>

#include "history/job.h"
#include "history/merging.h"
#include "volume/acl.h"

static void merging_free(struct merging *merging)
{
    differences_free(&merging->differences);
    for (size_t i = 0; i < merging->trios.count; i++)
        free(merging->trios.items[i]);
    free(merging->trios.items);
    for (enum side side = BASE; side < SIDES; side++)
        map_free(&merging->by_side[side]);
    free(merging->placements.items);
    free(merging->units.items);
    map_free(&merging->frozen);
    map_free(&merging->frozen_names);
}

/* Lays what one side changed over the other's state. */
struct overlay {
    const struct state *base;
    const struct state *under;
    const struct state *over;
    struct planned *result; /* NULL to find out only whether they disagree */
    bool disagree;
};

static uint32_t overlay_number(struct overlay *overlay, uint32_t base, uint32_t under,
                               uint32_t over)
{
    overlay->disagree |= under != base && over != base && under != over;
    return under == base ? over : under;
}

static bool values_equal(const struct slice *a, const struct slice *b)
{
    return a && b ? slice_equal(*a, *b) : a == b;
}

static int overlay_attribute(void *context, struct slice name, const struct slice *base,
                             const struct slice *over)
{
    struct overlay *overlay = context;
    struct slice value;
    if (name.size == 0) /* a symlink's target is content */
        return 0;
    int result = view_attribute(overlay->under->view, overlay->under->inode.ino, name, &value);
    TRY(or_absent(result));
    const struct slice *under = result == 0 ? &value : NULL;
    if (values_equal(under, over))
        return 0;
    /* An ACL and a mode must agree, so they come from one side. */
    uint32_t mode = overlay->under->inode.mode;
    overlay->disagree |= !values_equal(under, base) ||
                         (slice_equal(name, ACL_ACCESS) && mode != overlay->base->inode.mode &&
                          mode != overlay->over->inode.mode);
    return overlay->result ? plan_attribute(overlay->result, name, over) : 0;
}

static int stop_at_acl(void *context, struct slice name, const struct slice *a,
                       const struct slice *b)
{
    return slice_equal(name, ACL_ACCESS);
}

static int overlay_metadata(struct overlay *overlay)
{
    const struct inode *base = &overlay->base->inode;
    const struct inode *under = &overlay->under->inode;
    const struct inode *over = &overlay->over->inode;
    uint32_t mode = overlay_number(overlay, base->mode, under->mode, over->mode);
    uint32_t uid = overlay_number(overlay, base->uid, under->uid, over->uid);
    uint32_t gid = overlay_number(overlay, base->gid, under->gid, over->gid);
    if (mode != under->mode) {
        int other_acl = states_compare_attributes(overlay->base, overlay->under, stop_at_acl, NULL);
        TRY(other_acl);
        overlay->disagree |= other_acl;
    }
    if (overlay->result) {
        overlay->result->after.mode = mode;
        overlay->result->after.uid = uid;
        overlay->result->after.gid = gid;
    }
    return states_compare_attributes(overlay->base, overlay->over, overlay_attribute, overlay);
}

static int find_clash(const struct plan *plan, struct trio *trio, struct overlay overlay)
{
    const struct state *ours = &trio->states[OURS];
    bool both = trio->their_content && trio->our_content;
    /* The outcome must not tell of a file that the caller cannot read. */
    bool telling =
        both || (overlay.over == ours && ours->inode.change != overlay.base->inode.change);
    int same = telling && !S_ISDIR(ours->inode.mode) ? plan_may_read(plan, ours) : 1;
    if (both && same > 0)
        same = states_same_content(&trio->states[OURS], &trio->states[THEIRS]);
    TRY(same);
    TRY(same && trio_has(trio, BASE) ? overlay_metadata(&overlay) : 0);
    if (!same || overlay.disagree)
        trio->clash =
            same ? "both sides changed its permissions or attributes" : "both sides changed it";
    return 0;
}

static void merge_times(const struct merging *merging, struct trio *trio)
{
    struct planned *result = trio->result;
    const struct state *theirs = &trio->states[THEIRS];
    struct timespec base = trio->states[BASE].inode.mtime;
    bool ours_alone = timespec_equal(trio->states[OURS].inode.mtime, base) && !trio->our_content;
    /* What was made here from the old content may be newer than their file. */
    bool outdates = S_ISDIR(theirs->inode.mode) ? theirs->inode.size || result->entries
                                                : trio->their_content && !trio->our_content;
    if (outdates && !merging->merge->keep_times)
        result->touched = !S_ISDIR(theirs->inode.mode);
    else if (result->takes_content || ours_alone)
        plan_take_times(result, theirs);
}

static int merge_states(struct merging *merging, struct trio *trio)
{
    const struct state *states = trio->states;
    bool replaced = !planned_existed(trio->result);
    struct overlay overlay = {&states[BASE], &states[replaced ? THEIRS : OURS],
                              .over = &states[replaced ? OURS : THEIRS]};
    TRY(find_clash(merging->plan, trio, overlay));
    if (trio->clash) {
        /* A directory has no two sides to show, so our permissions stay. */
        if (S_ISDIR(states[OURS].inode.mode))
            trio->clash = NULL;
        return plan_inode(merging->plan, trio_ino(trio, OURS), &trio->result);
    }
    if (replaced)
        TRY(plan_take_all(trio->result, &states[THEIRS]));
    else if (trio->their_content && !trio->our_content)
        TRY(plan_take_content(trio->result, &states[THEIRS]));
    if (!trio_has(trio, BASE))
        return 0;
    overlay.result = trio->result;
    merge_times(merging, trio);
    return overlay_metadata(&overlay);
}

/* What they moved out of a unit that is decided without them comes as a copy. */
static int copy_from_unit(struct merging *merging, const struct name_difference *name)
{
    struct trio *parent = NULL;
    struct state theirs;
    struct planned *copy = NULL;
    if (!name->after || !map_find(&merging->frozen, name->after) ||
        map_find(&merging->frozen, name->directory))
        return 0;
    TRY(merging_trio(merging, THEIRS, name->directory, &parent));
    struct step step = step_of(planned_ino(parent->result), name->name);
    if (merging_names_unit(merging, step))
        return 0;
    TRY(state_read(merging->views[THEIRS], name->after, &theirs));
    TRY(graft_loose(merging->plan, merging_graft(merging, GRAFT_COPY), &theirs, &copy));
    return merging_queue_copy(merging, parent, step, &theirs, copy);
}

static int merge_trios(struct merging *merging, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        struct trio *trio = merging->trios.items[i];
        if (merging_is_frozen(merging, trio))
            continue;
        if (trio_has(trio, OURS) && trio_has(trio, THEIRS))
            TRY(merge_states(merging, trio));
        TRY(merging_plan_names(merging, trio));
    }
    for (size_t i = 0; i < merging->differences.names.count && merging->frozen.count; i++)
        TRY(copy_from_unit(merging, &merging->differences.names.items[i]));
    return 0;
}

static int refuse_conflicts(struct merging *merging)
{
    struct plan *plan = merging->plan;
    size_t kept = 0;
    for (size_t i = 0; i < plan->remarks.count; i++) {
        if (plan->remarks.items[i].deed.kind == DEED_CONFLICT)
            plan->remarks.items[kept++] = plan->remarks.items[i];
    }
    plan->remarks.count = kept;
    return error_set(
        plan->error, -EEXIST,
        "nothing was merged, because of conflicts; settle them on either side, or add --keep-both");
}

static int draw(void *context, struct plan *plan)
{
    const struct merge *merge = context;
    struct reader *reader = plan->view.reader;
    CLEANUP(merging_free)
    struct merging merging = {
        merge,
        plan,
        .views = {view_of(reader, merge->base.line, merge->base.moment), plan->view,
                  view_of(reader, merge->theirs.line, merge->theirs.moment)},
    };
    plan->carries_lost = merge->carry_lost;
    TRY(differences_find(merging.views[BASE], merging.views[THEIRS], &merging.differences));
    TRY(merging_match(&merging));
    size_t changed = merging.trios.count;
    TRY(merging_find_units(&merging));
    TRY(merge_trios(&merging, changed));
    TRY(merging_place(&merging));
    TRY(merging_apply_units(&merging));
    for (size_t i = 0; i < changed; i++)
        TRY(merging.trios.items[i]->clash ? merging_split(&merging, merging.trios.items[i]) : 0);
    return merging.conflicts && !merge->keep_both ? refuse_conflicts(&merging) : 0;
}

static int amend(void *context, struct edit *edit)
{
    const struct merge *merge = context;
    return merge->amend ? merge->amend(merge->context, edit) : 0;
}

int merge_run(struct volume *volume, const struct merge *merge, struct effects *effects,
              struct error *error)
{
    struct merge own = *merge;
    const struct job job = {
        .line = merge->line,
        .caller = merge->caller,
        .op = merge->op,
        .made = merge->made,
        .trusted = merge->trusted,
        .dry_run = merge->dry_run,
        .quiet = merge->quiet,
        .draw = draw,
        .amend = amend,
        .context = &own,
    };
    return job_run(volume, &job, effects, error);
}
