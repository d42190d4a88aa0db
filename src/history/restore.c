#include "history/restore.h"

#include "history/graft.h"
#include "history/job.h"
#include "store/timeline.h"
#include "volume/access.h"

/* Brings back a directory that the path led through then, without what else it held. */
static int revive_directory(struct plan *plan, struct view then, struct slice path,
                            struct planned **directory)
{
    struct entry entry;
    struct state old;
    int result = path_resolve(then, path, &entry);
    if (result < 0 || !S_ISDIR(entry.type))
        return or_absent(result);
    TRY(state_read(then, entry.target, &old));
    TRY(plan_inode(plan, entry.target, directory));
    if (planned_is_ready(*directory))
        TRY(plan_new(plan, directory));
    old.inode.dropped = false; /* only its entries would be in doubt */
    TRY(plan_take_all(*directory, &old));
    (*directory)->touched = true;
    return 0;
}

static int find_directory(const struct restore *restore, struct plan *plan, struct view then,
                          struct planned **directory)
{
    struct slice whole = path_parent(restore->path);
    TRY(plan_inode(plan, ROOT_INO, directory));
    for (struct slice rest = whole; rest.size;) {
        struct slice name = path_next(&rest);
        struct slice path = slice_of(whole.data, (size_t)(name.data - whole.data) + name.size);
        struct planned *next = NULL;
        TRY(plan_lookup(plan, *directory, name, &next));
        if (!next && !restore->copy)
            TRY(revive_directory(plan, then, path, &next));
        if (!next || !S_ISDIR(next->after.mode))
            return plan_refuse_at(plan, plan->view, step_of(planned_ino(*directory), name),
                                  -ENOTDIR,
                                  "there is no such directory; make it, or choose another place");
        if (planned_existed(next) && !volume_is_owner(plan->volume, restore->caller))
            TRY(access_check(plan->view, planned_ino(next), restore->caller, X_OK));
        TRY(plan_bind(plan, *directory, name, next));
        *directory = next;
    }
    return 0;
}

/* Moves `directory` and `name` on to the copy's place. */
static int find_free_place(const struct restore *restore, struct plan *plan,
                           const struct state *source, struct planned **directory,
                           struct slice *name)
{
    struct planned *held = NULL;
    TRY(*directory ? plan_lookup(plan, *directory, *name, &held)
                   : plan_inode(plan, ROOT_INO, &held));
    bool tree = S_ISDIR(source->inode.mode);
    if (restore->trees_only && !tree && *directory)
        return plan_refuse_at(plan, plan->view, step_of(planned_ino(*directory), *name), -ENOTDIR,
                              "there is no such directory; make it, or choose another place");
    if (held && S_ISDIR(held->after.mode) && !tree) {
        *directory = held;
        *name = restore->name;
        TRY(plan_lookup(plan, *directory, *name, &held));
    }
    if (!held)
        return 0;
    if (S_ISDIR(held->after.mode) ? tree && !held->entries : restore->overwrite)
        return 0;
    if (S_ISDIR(held->after.mode))
        return plan_refuse(plan, held, -ENOTEMPTY, "a directory is there; name a new place");
    return plan_refuse(plan, held, -EEXIST, "it exists; name a new place, or add --force");
}

static int draw(void *context, struct plan *plan)
{
    const struct restore *restore = context;
    struct state source;
    struct planned *directory = NULL;
    struct slice name = path_name(restore->path);
    TRY(state_read(view_of(plan->view.reader, restore->source.line, restore->source.moment),
                   restore->source.ino, &source));
    TRY(name.size ? find_directory(restore, plan, source.view, &directory) : 0);
    TRY(restore->copy ? find_free_place(restore, plan, &source, &directory, &name) : 0);
    if (!directory && !S_ISDIR(source.inode.mode))
        return -ENOTDIR;
    struct graft graft = {restore->copy ? GRAFT_COPY : GRAFT_IN_PLACE, restore->keep_times,
                          restore->skip_lost};
    return graft_onto(plan, graft, &source, directory, name);
}

int restore_run(struct volume *volume, const struct restore *restore, struct effects *effects,
                struct error *error)
{
    struct restore own = *restore;
    const struct job job = {restore->line, restore->caller, OP_RESTORE, .dry_run = restore->dry_run,
                            .draw = draw,  .context = &own};
    return job_run(volume, &job, effects, error);
}

static int pass_import(void *moment, const struct change *change)
{
    if (change->op == OP_IMPORT)
        *(uint64_t *)moment = change->number;
    return change->op != OP_IMPORT;
}

int restore_pass_import(struct view *view)
{
    TRY(timeline_each(view_at(*view, PRESENT), view->moment, OLDEST_FIRST, pass_import,
                      &view->moment));
    return 0;
}
