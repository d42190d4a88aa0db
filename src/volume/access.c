#include "volume/access.h"

#include <sys/stat.h>

#include "base/error.h"
#include "volume/acl.h"
#include "volume/path.h"

/* How many renames of a removed file's heirs are followed. */
#define MOVE_LIMIT 64

int access_inode(struct view view, const struct inode *inode, const struct caller *caller,
                 unsigned want)
{
    if (!want || (caller && caller_is_root(caller)))
        return 0;
    bool owner = (inode->mode >> 6 & want) == want;
    bool group = (inode->mode >> 3 & want) == want;
    bool other = (inode->mode & want) == want;
    if (caller && caller->actor.uid == inode->uid)
        return owner ? 0 : -EACCES;

    struct slice acl;
    int result =
        inode->mode & S_IRWXG ? view_attribute(view, inode->ino, ACL_ACCESS, &acl) : -ENOENT;
    if (result == 0)
        return caller && acl_permits(acl, inode->gid, caller, want) ? 0 : -EACCES;
    if (result != -ENOENT)
        return result;
    if (!caller)
        return owner && group && other ? 0 : -EACCES;
    return (group != other && caller_in_group(caller, inode->gid) ? group : other) ? 0 : -EACCES;
}

struct check {
    struct view then;
    struct view now;
    const struct caller *caller;
};

static int permit(struct view view, uint64_t ino, const struct caller *caller, unsigned want)
{
    struct inode inode;
    TRY(view_inode(view, ino, &inode));
    return access_inode(view, &inode, caller, want);
}

/* Whether any present name of the inode is reachable. 0 too if it has none. */
static int reach_now(const struct check *check, uint64_t ino)
{
    AUTO_ARRAY struct steps names = {0};
    AUTO_ARRAY struct steps steps = {0};
    TRY(path_names(check->now, ino, &names));
    int result = 0;
    for (size_t i = 0; i < names.count; i++) {
        steps.count = 0;
        TRY(array_push(&steps, names.items[i]));
        result = path_climb(check->now, names.items[i].directory, &steps);
        for (size_t k = 0; result == 0 && k < steps.count; k++)
            result = permit(check->now, steps.items[k].directory, check->caller, X_OK);
        if (result != -EACCES)
            break;
    }
    return result;
}

/* Removing a closed file does not open its past again, except to an owner who could have. */
static int permit_now(const struct check *check, const struct inode *inode, unsigned want)
{
    if (!inode->links && check->caller && check->caller->actor.uid == inode->uid)
        return 0;
    return access_inode(check->now, inode, check->caller, want);
}

/* Checks one inode of a path of then. `holder` is what that path holds now, or 0. */
static int check_inode(const struct check *check, uint64_t ino, uint64_t holder, unsigned want)
{
    struct inode then;
    struct inode now;
    TRY(view_inode(check->then, ino, &then));
    TRY(access_inode(check->then, &then, check->caller, want));
    TRY(view_inode(check->now, ino, &now));
    if (now.change != then.change)
        TRY(permit_now(check, &now, want));
    if (holder == ino)
        return 0;
    TRY(now.links ? reach_now(check, ino) : 0);
    if (!holder)
        return 0;
    TRY(view_inode(check->now, holder, &now));
    bool alike = S_ISDIR(now.mode) == S_ISDIR(then.mode);
    return alike ? access_inode(check->now, &now, check->caller, want) : 0;
}

/* What the name holds now or, if nothing, held last. */
static int last_holder(struct view now, const struct step *name, struct inode *holder)
{
    struct entry entry;
    int result = view_lookup(now, name->directory, slice_text(name->name), &entry);
    if (result == -ENOENT)
        result = view_lookup(view_at(now, entry.change - 1), name->directory,
                             slice_text(name->name), &entry);
    TRY(result);
    return view_inode(now, entry.target, holder);
}

/*
 * A save by rename leaves the old version in an inode that is gone. Its past is as closed as the
 * file that carries it on, wherever that has moved.
 */
static int check_heirs(const struct check *check, uint64_t ino, struct step name, unsigned want)
{
    struct inode first;
    TRY(view_inode(check->now, ino, &first));
    struct inode heir = first;
    for (int moves = 0; !heir.links && !S_ISDIR(first.mode) && moves < MOVE_LIMIT; moves++) {
        TRY(last_holder(check->now, &name, &heir));
        if (heir.ino != ino && (heir.mode & S_IFMT) == (first.mode & S_IFMT))
            TRY(permit_now(check, &heir, want));
        if (heir.links)
            return reach_now(check, heir.ino);
        struct step last;
        TRY(path_step(view_at(check->now, heir.change - 1), heir.ino, &last));
        if (last.directory == name.directory && strcmp(last.name, name.name) == 0)
            break;
        name = last;
    }
    return 0;
}

static int check_path(const struct check *check, uint64_t ino, struct step name, unsigned want)
{
    AUTO_ARRAY struct steps steps = {0};
    TRY(array_push(&steps, name));
    TRY(path_climb(check->then, name.directory, &steps));
    uint64_t holder = ROOT_INO;
    for (size_t i = steps.count; i-- > 0;) {
        const struct step *step = &steps.items[i];
        TRY(check_inode(check, step->directory, holder, X_OK));
        /* A directory that has moved is the nearest thing to its old path. */
        struct entry entry;
        TRY(or_absent(view_lookup(check->now, holder ? holder : step->directory,
                                  slice_text(step->name), &entry)));
        holder = entry.target;
    }
    TRY(check_inode(check, ino, holder, want));
    return or_absent(check_heirs(check, ino, name, want)); /* pruning has cut the line short */
}

int access_check(struct view view, uint64_t ino, const struct caller *caller, unsigned want)
{
    if (caller && caller_is_root(caller))
        return 0;
    const struct check check = {view, view_at(view, PRESENT), caller};
    if (ino == ROOT_INO)
        return check_inode(&check, ino, ino, want);
    AUTO_ARRAY struct steps names = {0};
    TRY(path_names(view, ino, &names));
    int result = -EACCES;
    for (size_t i = 0; i < names.count && result == -EACCES; i++)
        result = check_path(&check, ino, names.items[i], want);
    return result == -ENOENT ? -EACCES : result;
}
