/*
 * What a caller could have done by hand. The owner of a file or a directory could have given
 * themselves any permission on it first, and so needs none.
 */
#include <sys/stat.h>

#include "history/plan.h"
#include "volume/access.h"
#include "volume/live.h"

static bool plan_is_privileged(const struct plan *plan)
{
    return !plan->caller || caller_is_root(plan->caller);
}

bool plan_may_own(const struct plan *plan, const struct state *state)
{
    return plan_is_privileged(plan) || state->inode.uid == plan->caller->actor.uid;
}

static int answer(int access)
{
    return access == -EACCES ? 0 : access < 0 ? access : 1;
}

static int may(const struct plan *plan, const struct state *state, unsigned want)
{
    if (plan_may_own(plan, state))
        return 1;
    return answer(access_inode(state->view, &state->inode, plan->caller, want));
}

int plan_may_write(const struct plan *plan, const struct state *state)
{
    return may(plan, state, W_OK);
}

/* Whoever owns the volume can read its store. */
static bool sees_all(const struct plan *plan)
{
    return !plan->caller || volume_is_owner(plan->volume, plan->caller);
}

/* Whether each directory above the inode in `view` can be searched, as far as `in` has it. */
static int may_climb(const struct plan *plan, struct view view, uint64_t ino, struct view in)
{
    AUTO_ARRAY struct steps steps = {0};
    int result = path_climb(view, ino, &steps);
    if (result < 0)
        return or_absent(result);
    int allowed = 1;
    for (size_t i = 0; i < steps.count && allowed > 0; i++) {
        struct state directory;
        TRY(state_read(in, steps.items[i].directory, &directory));
        allowed = state_exists(&directory) ? may(plan, &directory, X_OK) : 1;
    }
    return allowed;
}

static int may_reach(const struct plan *plan, const struct state *state)
{
    int allowed = sees_all(plan) ? 1 : may_climb(plan, state->view, state->inode.ino, state->view);
    /* A file may have other names. */
    return allowed ? allowed : answer(access_check(state->view, state->inode.ino, plan->caller, 0));
}

/* Whether the file was the caller's and within reach then, and is still, as far as it exists. */
static int is_own_past(const struct plan *plan, const struct state *then)
{
    struct state now;
    uint64_t ino = then->inode.ino;
    TRY(state_read(view_at(then->view, PRESENT), ino, &now));
    if (!plan_may_own(plan, then) || !plan_may_own(plan, &now))
        return 0;
    int allowed = may_climb(plan, then->view, ino, then->view);
    if (allowed > 0)
        allowed = may_climb(plan, then->view, ino, now.view);
    return allowed > 0 && state_exists(&now) ? may_reach(plan, &now) : allowed;
}

static int may_see(const struct plan *plan, const struct state *state, unsigned want)
{
    int allowed = sees_all(plan) ? 1 : is_own_past(plan, state);
    if (allowed)
        return allowed;
    return answer(access_check(state->view, state->inode.ino, plan->caller, want));
}

int plan_may_read(const struct plan *plan, const struct state *state)
{
    return may_see(plan, state, S_ISDIR(state->inode.mode) ? R_OK | X_OK : R_OK);
}

static int require(const struct plan *plan, const struct planned *planned, int allowed, int code,
                   const char *text)
{
    return allowed == 0 ? plan_refuse(plan, planned, code, text) : allowed < 0 ? allowed : 0;
}

static void set_owner(struct inode *inode, uint32_t uid, uint32_t gid)
{
    if (!S_ISDIR(inode->mode))
        inode->mode &= ~(uint32_t)((uid != inode->uid ? S_ISUID | S_ISGID : 0) |
                                   (gid != inode->gid ? S_ISGID : 0));
    inode->uid = uid;
    inode->gid = gid;
}

void plan_concede(const struct plan *plan, struct planned *planned)
{
    struct inode *after = &planned->after;
    const struct inode *before = &planned->before.inode;
    if (!plan_is_privileged(plan))
        set_owner(after, before->uid,
                  caller_in_group(plan->caller, after->gid) ? after->gid : before->gid);
}

/* Only root sets these, so they stay as they are; a new file just lacks them. */
static void drop_guarded_wishes(struct planned *planned)
{
    for (struct wish **link = &planned->wishes; *link;) {
        struct wish *wish = *link;
        bool guarded = slice_starts(wish->name, slice_text("security.")) ||
                       slice_starts(wish->name, slice_text("trusted."));
        if (guarded && (wish->present || planned_existed(planned))) {
            *link = wish->next;
            free(wish);
        } else {
            link = &wish->next;
        }
    }
}

static int drop_capability(struct planned *planned)
{
    struct slice value;
    int result =
        view_attribute(planned->before.view, planned_ino(planned), CAPABILITY_NAME, &value);
    if (result == 0)
        return plan_attribute(planned, CAPABILITY_NAME, NULL);
    return or_absent(result);
}

static int permit_new(const struct plan *plan, struct planned *planned)
{
    const struct caller *caller = plan->caller;
    struct inode *after = &planned->after;
    TRY(require(plan, planned, !S_ISCHR(after->mode) && !S_ISBLK(after->mode), -EPERM,
                "only root can make a device file"));
    const struct inode *parent = &planned->new_names->directory->after;
    uint32_t given = parent->mode & S_ISGID ? parent->gid : caller->gid;
    bool member = caller_in_group(caller, after->gid);
    set_owner(after, caller->actor.uid, member ? after->gid : given);
    if (!member && !S_ISDIR(after->mode))
        after->mode &= ~(uint32_t)S_ISGID;
    /* Its last owner may still have it open. */
    planned->renumbered |= !S_ISDIR(after->mode) && planned->before.inode.change &&
                           !plan_may_own(plan, &planned->before);
    return 0;
}

static int permit_metadata(const struct plan *plan, struct planned *planned)
{
    const struct inode *before = &planned->before.inode;
    struct inode *after = &planned->after;
    bool owner = plan_may_own(plan, &planned->before);
    TRY(require(plan, planned, after->uid == before->uid, -EPERM,
                "only root can change a file's owner"));
    TRY(require(plan, planned,
                after->gid == before->gid || (owner && caller_in_group(plan->caller, after->gid)),
                -EPERM, "only its owner can change its group, and only to one of their own"));
    if (!owner && planned->takes_content && !S_ISDIR(after->mode))
        after->mode &= ~(uint32_t)(S_ISUID | S_ISGID);
    uint32_t cleared = planned->takes_content ? S_ISUID | S_ISGID : 0;
    bool same_mode = !((after->mode ^ before->mode) & ~cleared);
    bool open_attributes = !(S_ISDIR(before->mode) && before->mode & S_ISVTX);
    for (const struct wish *wish = planned->wishes; wish; wish = wish->next)
        same_mode &= open_attributes && slice_starts(wish->name, slice_text("user."));
    TRY(require(plan, planned, owner || same_mode, -EPERM,
                "only its owner can change its permissions"));
    if ((after->mode != before->mode || (planned->takes_content && after->mode & S_IXGRP)) &&
        after->mode & S_ISGID && !caller_in_group(plan->caller, after->gid))
        after->mode &= ~(uint32_t)S_ISGID;
    planned->touched |=
        !owner && (!timespec_equal(after->mtime, before->mtime) || planned->takes_content);
    after->atime = owner ? after->atime : before->atime;
    return 0;
}

static int permit_altered(const struct plan *plan, struct planned *planned)
{
    TRY(require(plan, planned, may_reach(plan, &planned->before), -EACCES,
                "you may not enter the directory that holds it"));
    TRY(permit_metadata(plan, planned));
    return require(plan, planned, plan_may_write(plan, &planned->before), -EACCES,
                   "you may not write to it");
}

/* Moving a directory writes its "..". A further name for a file is guarded as Linux does. */
static int permit_new_name(const struct plan *plan, const struct binding *name)
{
    const struct planned *target = name->after;
    const struct inode *inode = &target->before.inode;
    if (!planned_existed(target))
        return 0;
    TRY(require(plan, target, may_reach(plan, &target->before), -EACCES,
                "you may not enter the directory that holds it"));
    if (S_ISDIR(inode->mode)) {
        bool moves = !target->old_names || target->old_names->directory != name->directory;
        return require(plan, target, moves ? plan_may_write(plan, &target->before) : 1, -EACCES,
                       "you may not move this directory");
    }
    if (target->names <= inode->links || plan_may_own(plan, &target->before))
        return 0;
    bool harmless = S_ISREG(inode->mode) && !(inode->mode & (S_ISUID | S_ISGID));
    return require(plan, target, harmless ? may(plan, &target->before, R_OK | W_OK) : 0, -EPERM,
                   "you may not give another user's file a further name");
}

static int permit_directory(const struct plan *plan, const struct planned *directory)
{
    if (!planned_existed(directory))
        return 0;
    int allowed = may_reach(plan, &directory->before);
    if (allowed > 0)
        allowed = may(plan, &directory->before, W_OK | X_OK | (directory->listed ? R_OK : 0));
    return require(plan, directory, allowed, -EACCES, "you may not change this directory");
}

static int permit_entries(const struct plan *plan, const struct planned *directory)
{
    bool sticky = planned_existed(directory) && directory->before.inode.mode & S_ISVTX &&
                  !plan_may_own(plan, &directory->before);
    bool permitted = false;
    for (const struct binding *name = directory->inside; name; name = name->next_inside) {
        if (name->before == name->after)
            continue;
        TRY(permitted ? 0 : permit_directory(plan, directory));
        permitted = true;
        if (name->before && sticky)
            TRY(require(plan, name->before, plan_may_own(plan, &name->before->before), -EPERM,
                        "it is another user's, in a sticky directory"));
        TRY(name->after ? permit_new_name(plan, name) : 0);
    }
    return 0;
}

static int permit_inode(const struct plan *plan, struct planned *planned)
{
    drop_guarded_wishes(planned);
    if (!planned->names || !planned_is_altered(planned))
        return 0;
    const struct state *source = &planned->source;
    if (planned->takes_content)
        TRY(require(plan, planned, may_see(plan, source, S_ISDIR(source->inode.mode) ? 0 : R_OK),
                    -EACCES, "you may not read the version that it would get"));
    TRY(planned_existed(planned) ? permit_altered(plan, planned) : permit_new(plan, planned));
    bool disarmed = planned->takes_content || planned->after.gid != planned->before.inode.gid;
    return disarmed ? drop_capability(planned) : 0;
}

int plan_permit(struct plan *plan)
{
    for (size_t i = 0; i < plan->inodes.count && !plan_is_privileged(plan); i++) {
        TRY(permit_entries(plan, plan->inodes.items[i]));
        TRY(permit_inode(plan, plan->inodes.items[i]));
    }
    return 0;
}
