/* From a plan that has been drawn to the facts of a sound change. */
#include <sys/stat.h>

#include "history/plan.h"
#include "store/timeline.h"
#include "volume/share.h"

static int empty_directory(struct plan *plan, struct planned *directory, struct numbers *doomed)
{
    AUTO_BUFFER listing = {0};
    TRY(plan_list(plan, planned_ino(directory), &listing));
    directory->listed = true;
    for (struct children children = children_of(&listing); children_next(&children);) {
        struct planned *child = NULL;
        TRY(plan_inode(plan, children.target, &child));
        TRY(plan_bind(plan, directory, children.name, NULL));
        if (S_ISDIR(child->after.mode))
            TRY(array_push(doomed, children.target));
    }
    return 0;
}

static int empty_doomed(struct plan *plan)
{
    AUTO_ARRAY struct numbers doomed = {0};
    for (size_t i = 0; i < plan->inodes.count; i++) {
        if (plan->inodes.items[i]->doomed)
            TRY(array_push(&doomed, planned_ino(plan->inodes.items[i])));
    }
    while (doomed.count) {
        struct planned *directory = map_pointer(&plan->by_ino, doomed.items[--doomed.count]);
        if (!directory->names && directory->entries)
            TRY(empty_directory(plan, directory, &doomed));
    }
    return 0;
}

/* The anchors are also the directories that are known to lead to the root. */
static int check_rooted(struct plan *plan, const struct planned *directory)
{
    AUTO_MAP passed = {0};
    for (uint64_t ino = planned_ino(directory);
         ino != ROOT_INO && !map_find(&plan->anchors, ino);) {
        struct step step;
        int result = map_find(&passed, ino) ? -ENOENT : plan_step(plan, ino, &step);
        if (result == -ENOENT)
            return plan_refuse(plan, directory, -ELOOP,
                               "it would end up inside itself, because directories have been "
                               "moved since; move it out by hand first");
        TRY(result);
        TRY(map_put_number(&passed, ino, 0));
        ino = step.directory;
    }
    for (struct map_slot *slot = NULL; (slot = map_next(&passed, slot));)
        TRY(map_put_number(&plan->anchors, slot->key, 0));
    return 0;
}

static int check_source(const struct plan *plan, const struct planned *planned)
{
    int result = inode_check_content(&planned->source.inode);
    if (result < 0)
        return plan_refuse(plan, planned, result, plan_why_lost(plan, result));
    if (planned_existed(planned) && planned->before.inode.suspect)
        return plan_refuse(plan, planned, -EIO,
                           "it is damaged; replace it with 'yore restore', or remove it first");
    return 0;
}

static int check_inode(struct plan *plan, const struct planned *planned)
{
    bool directory = S_ISDIR(planned->after.mode);
    if (planned->names ? !planned_is_ready(planned) || (directory && planned->names > 1)
                       : planned->entries > 0)
        return plan_refuse(plan, planned, -EINVAL,
                           "the result would not be a sound tree, so nothing was changed");
    if (!planned->names)
        return 0;
    TRY(planned->takes_content && !plan->carries_lost ? check_source(plan, planned) : 0);
    return directory && planned->new_names ? check_rooted(plan, planned) : 0;
}

int plan_finish(struct plan *plan)
{
    TRY(empty_doomed(plan));
    for (size_t i = 0; i < plan->inodes.count; i++)
        TRY(check_inode(plan, plan->inodes.items[i]));
    return 0;
}

static int disturbs(void *context, const struct change *change)
{
    const struct plan *plan = context;
    for (struct facts facts = facts_of(change); facts_next(&facts);) {
        const struct fact *fact = &facts.fact;
        if ((fact->kind == FACT_INODE && map_find(&plan->relied, fact->ino)) ||
            (fact->kind == FACT_NAME && fact->target && map_find(&plan->anchors, fact->target)))
            return 1;
    }
    return 0;
}

static struct view through(struct edit *edit, struct view view)
{
    return view_of(&edit->reader, view.line, view.moment);
}

int plan_holds(const struct plan *plan, struct edit *edit)
{
    int disturbed =
        timeline_each(edit->view, plan->view.moment, OLDEST_FIRST, disturbs, (void *)plan);
    if (disturbed)
        return disturbed < 0 ? disturbed : 0;
    /* Pruning may have come in between. */
    for (size_t i = 0; i < plan->inodes.count; i++) {
        const struct planned *planned = plan->inodes.items[i];
        struct state now;
        if (!planned->takes_content || !planned->names)
            continue;
        TRY(state_read(through(edit, planned->source.view), planned->source.inode.ino, &now));
        if (now.inode.change != planned->source.inode.change ||
            (now.inode.dropped && !planned->source.inode.dropped))
            return 0;
    }
    return 1;
}

static bool changes_entries(const struct planned *planned)
{
    const struct binding *binding = planned->inside;
    while (binding && binding->before == binding->after)
        binding = binding->next_inside;
    return binding != NULL;
}

static bool changes_names(const struct planned *planned)
{
    for (const struct binding *name = planned->old_names; name; name = name->next_before) {
        if (name->after != planned)
            return true;
    }
    for (const struct binding *name = planned->new_names; name; name = name->next_after) {
        if (name->before != planned)
            return true;
    }
    return false;
}

static int state_content(struct edit *edit, const struct planned *planned, struct inode *inode)
{
    const struct inode *old = &planned->before.inode;
    uint64_t old_size = planned->renumbered ? 0 : old->size;
    if (old->dropped && !planned->renumbered) /* it may have any ranges left */
        old_size = FILE_SIZE_LIMIT;
    struct sharing sharing = {through(edit, planned->source.view), planned->source.inode.ino,
                              .length = inode->size, .ino = inode->ino, .old_size = old_size};
    TRY(edit_share(edit, &sharing));
    edit_shrink(edit, inode->ino, old_size, inode->size);
    inode->stored = sharing.stored;
    return 0;
}

static int state_inode(struct edit *edit, const struct planned *planned)
{
    bool altered = planned->names && planned_is_altered(planned);
    bool entries = changes_entries(planned);
    if ((!planned->names && !planned_existed(planned)) ||
        (!altered && !entries && !changes_names(planned)))
        return 0;
    /* A removed file keeps its content for those who have it open. */
    struct inode inode = planned->names ? planned->after : planned->before.inode;
    inode.ino = planned->number;
    inode.change = planned->renumbered ? 0 : inode.change;
    inode.links = planned->names;
    inode.ctime = edit->now;
    /* Unknown content must not pass for good under a new name or mode. */
    if (planned->takes_content && planned->names)
        inode.dropped = inode_check_content(&planned->source.inode) < 0;
    inode.dropped &= !S_ISDIR(inode.mode);
    inode.folded = 0;
    if (S_ISDIR(inode.mode)) {
        inode.links = planned->names ? 2 + planned->subdirectories : 0;
        inode.size = planned->entries;
    }
    if (altered || entries)
        inode.version = edit->change.number;
    if ((altered && planned->touched) || (entries && !planned->timed))
        inode.mtime = edit->now;
    if (altered && planned->takes_content && S_ISREG(inode.mode))
        TRY(state_content(edit, planned, &inode));
    for (const struct wish *wish = planned->wishes; altered && wish; wish = wish->next)
        edit_attribute(edit, inode.ino, wish->name, wish->present ? &wish->value : NULL);
    edit_inode(edit, &inode);
    return 0;
}

static void state_entries(struct edit *edit, const struct planned *directory)
{
    for (const struct binding *name = directory->inside; name; name = name->next_inside) {
        const struct planned *target = name->after;
        if (target != name->before)
            edit_name(edit, directory->number, slice_text(name->name), target ? target->number : 0,
                      target ? target->after.mode : 0);
    }
}

int plan_state(struct plan *plan, struct edit *edit)
{
    for (size_t i = 0; i < plan->inodes.count; i++) {
        struct planned *planned = plan->inodes.items[i];
        planned->number = planned_ino(planned);
        /* Suspicion stays with a number for good. */
        planned->renumbered |= !planned_existed(planned) && planned->before.inode.suspect;
        if (planned->renumbered && planned->names)
            TRY(volume_new_ino(plan->volume, edit, &planned->number));
    }
    for (size_t i = 0; i < plan->inodes.count; i++) {
        TRY(state_inode(edit, plan->inodes.items[i]));
        state_entries(edit, plan->inodes.items[i]);
    }
    return 0;
}
