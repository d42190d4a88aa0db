#include <stdio.h>

#include "volume/access.h"
#include "volume/acl.h"
#include "volume/live.h"
#include "volume/path.h"
#include "volume/share.h"

/* One end of a change to a directory. */
struct slot {
    struct inode *directory;
    struct slice name;
    struct inode held; /* ino 0 for nothing */
};

static int open_directory(struct edit *edit, uint64_t ino, struct inode *directory)
{
    TRY(view_inode(edit->view, ino, directory));
    if (!S_ISDIR(directory->mode))
        return -ENOTDIR;
    directory->mtime = directory->ctime = edit->now;
    directory->version = edit->change.number;
    return directory->links ? 0 : -ENOENT;
}

static int open_slot(struct edit *edit, struct inode *directory, struct slice name,
                     struct slot *slot)
{
    *slot = (struct slot){directory, name, {0}};
    if (!name_is_valid(name))
        return name.size > NAME_LIMIT ? -ENAMETOOLONG : -EINVAL;
    if (directory->ino == ROOT_INO && slice_is(name, SPECIAL_NAME))
        return -EPERM;
    struct entry entry;
    int result = view_lookup(edit->view, directory->ino, name, &entry);
    if (result < 0)
        return or_absent(result);
    result = view_inode(edit->view, entry.target, &slot->held);
    if (result == -ENOENT) /* damage took it; the name can still be removed */
        slot->held = (struct inode){.ino = entry.target, .mode = entry.type, .links = 1};
    slot->held.ctime = edit->now;
    return or_absent(result);
}

static int open_free_slot(struct edit *edit, uint64_t ino, struct inode *directory,
                          struct slice name, struct slot *slot)
{
    TRY(open_directory(edit, ino, directory));
    TRY(open_slot(edit, directory, name, slot));
    return slot->held.ino ? -EEXIST : 0;
}

/* Puts `inode`, or for NULL nothing, in the slot, and keeps the directory's counts. */
static void fill_slot(struct edit *edit, const struct slot *slot, const struct inode *inode)
{
    struct inode *directory = slot->directory;
    if (slot->held.ino) {
        directory->size -= directory->size > 0;
        directory->links -= S_ISDIR(slot->held.mode) && directory->links > 2;
    }
    if (inode) {
        directory->size++;
        directory->links += S_ISDIR(inode->mode);
    }
    edit_name(edit, directory->ino, slot->name, inode ? inode->ino : 0, inode ? inode->mode : 0);
}

static int commit_new_name(struct edit *edit, const struct slot *slot, const struct inode *inode)
{
    edit_inode(edit, inode);
    fill_slot(edit, slot, inode);
    edit_inode(edit, slot->directory);
    return edit_commit(edit, NO_DATA);
}

/* The directory's default ACL takes the place of the umask. */
static int inherit_permissions(const struct act *act, struct edit *edit,
                               const struct inode *directory, struct inode *inode)
{
    struct slice inherited;
    int result = view_attribute(edit->view, directory->ino, ACL_DEFAULT, &inherited);
    if (result < 0) {
        inode->mode &= ~(act->caller->umask & ACCESSPERMS);
        return or_absent(result);
    }
    uint32_t allowed = inode->mode;
    int extended = acl_to_mode(inherited, &allowed);
    TRY(extended);
    inode->mode &= allowed;
    AUTO_BUFFER acl = {0};
    TRY(acl_with_mode(inherited, inode->mode, &acl));
    if (extended)
        edit_attribute(edit, inode->ino, ACL_ACCESS, &(struct slice){acl.data, acl.size});
    if (S_ISDIR(inode->mode))
        edit_attribute(edit, inode->ino, ACL_DEFAULT, &inherited);
    return 0;
}

static int new_inode(const struct act *act, struct edit *edit, const struct inode *directory,
                     uint32_t mode, struct inode *inode)
{
    bool inherits_group = directory->mode & S_ISGID;
    *inode = (struct inode){
        .mode = mode | (inherits_group && S_ISDIR(mode) ? S_ISGID : 0),
        .uid = act->caller->actor.uid,
        .gid = inherits_group ? directory->gid : act->caller->gid,
        .links = S_ISDIR(mode) ? 2 : 1,
        .atime = edit->now,
        .mtime = edit->now,
        .ctime = edit->now,
        .version = edit->change.number,
    };
    return volume_new_ino(act->volume, edit, &inode->ino);
}

static enum op op_of_making(uint32_t mode)
{
    if (S_ISREG(mode))
        return OP_CREATE;
    if (S_ISDIR(mode))
        return OP_MKDIR;
    return S_ISLNK(mode) ? OP_SYMLINK : OP_MKNOD;
}

int live_make(const struct act *act, uint64_t directory, struct slice name,
              const struct making *making, struct inode *made)
{
    AUTO_EDIT edit;
    TRY(act_begin(act, &edit, op_of_making(making->mode)));
    struct inode parent;
    struct slot slot;
    TRY(open_free_slot(&edit, directory, &parent, name, &slot));
    TRY(new_inode(act, &edit, &parent, making->mode, made));
    if (S_ISCHR(made->mode) || S_ISBLK(made->mode))
        made->device = making->device;
    if (S_ISLNK(made->mode)) {
        made->size = making->target.size;
        edit_attribute(&edit, made->ino, SYMLINK_TARGET, &making->target);
    } else {
        TRY(inherit_permissions(act, &edit, &parent, made));
    }
    return commit_new_name(&edit, &slot, made);
}

int live_link(const struct act *act, uint64_t ino, uint64_t directory, struct slice name,
              struct inode *linked)
{
    AUTO_EDIT edit;
    TRY(act_begin(act, &edit, OP_LINK));
    struct inode parent;
    struct slot slot;
    TRY(open_free_slot(&edit, directory, &parent, name, &slot));
    TRY(view_inode(edit.view, ino, linked));
    if (S_ISDIR(linked->mode))
        return -EPERM;
    if (linked->links == 0 || linked->links == INT32_MAX)
        return linked->links ? -EMLINK : -ENOENT;
    linked->links++;
    linked->ctime = edit.now;
    return commit_new_name(&edit, &slot, linked);
}

struct revival {
    struct edit *edit;
    uint64_t ino;
    bool privileged;
};

static int revive_attribute(void *context, struct slice name, struct slice value)
{
    const struct revival *revival = context;
    bool guarded =
        slice_starts(name, slice_text("security.")) || slice_starts(name, slice_text("trusted."));
    if (!slice_equal(name, CAPABILITY_NAME) && (revival->privileged || !guarded))
        edit_attribute(revival->edit, revival->ino, name, &value);
    return 0;
}

int live_revive(const struct act *act, struct source source, uint64_t directory, struct slice name,
                struct inode *made)
{
    AUTO_EDIT edit;
    TRY(act_begin(act, &edit, OP_CREATE));
    struct view then = view_of(&edit.reader, source.line, source.moment);
    struct inode old;
    TRY(view_inode(then, source.ino, &old));
    TRY(access_check(then, old.ino, act->caller, R_OK));
    TRY(inode_check_content(&old));
    bool root = caller_is_root(act->caller);
    if (S_ISDIR(old.mode) || (!root && (S_ISCHR(old.mode) || S_ISBLK(old.mode))))
        return -EPERM;

    struct inode parent;
    struct slot slot;
    TRY(open_free_slot(&edit, directory, &parent, name, &slot));
    TRY(new_inode(act, &edit, &parent, old.mode & ~(uint32_t)(S_ISUID | S_ISGID), made));
    made->uid = root ? old.uid : made->uid;
    made->gid = root || caller_in_group(act->caller, old.gid) ? old.gid : made->gid;
    made->size = old.size;
    made->device = old.device;
    made->atime = old.atime;
    made->mtime = old.mtime;
    struct sharing sharing = {then, old.ino, .length = old.size, .ino = made->ino};
    TRY(edit_share(&edit, &sharing));
    made->stored = sharing.stored;
    TRY(view_attributes(then, old.ino, revive_attribute,
                        &(struct revival){&edit, made->ino, root}));
    return commit_new_name(&edit, &slot, made);
}

/* Takes a link from what the slot holds, which is about to give way to a directory or not. */
static int evict(struct edit *edit, struct slot *slot, bool for_directory)
{
    struct inode *inode = &slot->held;
    if (S_ISDIR(inode->mode) != for_directory)
        return for_directory ? -ENOTDIR : -EISDIR;
    if (for_directory && inode->size)
        return -ENOTEMPTY;
    inode->links = for_directory || inode->links == 0 ? 0 : inode->links - 1;
    edit_inode(edit, inode);
    return 0;
}

int live_remove(const struct act *act, uint64_t directory, struct slice name, bool is_directory)
{
    AUTO_EDIT edit;
    TRY(act_begin(act, &edit, is_directory ? OP_RMDIR : OP_UNLINK));
    struct inode parent;
    struct slot slot;
    TRY(open_directory(&edit, directory, &parent));
    TRY(open_slot(&edit, &parent, name, &slot));
    TRY(slot.held.ino ? evict(&edit, &slot, is_directory) : -ENOENT);
    fill_slot(&edit, &slot, NULL);
    edit_inode(&edit, &parent);
    return edit_commit(&edit, NO_DATA);
}

/* The kernel checks this too, but from names that a restore or a merge may just have changed. */
static int refuse_cycle(struct edit *edit, const struct slot *from, const struct slot *to)
{
    if (!S_ISDIR(from->held.mode) || from->directory == to->directory)
        return 0;
    AUTO_ARRAY struct steps steps = {0};
    TRY(path_climb(edit->view, to->directory->ino, &steps));
    bool inside = to->directory->ino == from->held.ino;
    for (size_t i = 0; i < steps.count; i++)
        inside |= steps.items[i].directory == from->held.ino;
    return inside ? -EINVAL : 0;
}

static int move(struct edit *edit, struct slot *from, struct slot *to, unsigned flags)
{
    TRY(refuse_cycle(edit, from, to));
    if (flags & RENAME_EXCHANGE) {
        TRY(to->held.ino ? refuse_cycle(edit, to, from) : -ENOENT);
        edit_inode(edit, &to->held);
    } else if (to->held.ino) {
        TRY(evict(edit, to, S_ISDIR(from->held.mode)));
    }
    edit_inode(edit, &from->held);
    fill_slot(edit, from, flags & RENAME_EXCHANGE ? &to->held : NULL);
    fill_slot(edit, to, &from->held);
    edit_inode(edit, from->directory);
    if (to->directory != from->directory)
        edit_inode(edit, to->directory);
    return edit_commit(edit, NO_DATA);
}

int live_rename(const struct act *act, uint64_t from_directory, struct slice from_name,
                uint64_t to_directory, struct slice to_name, unsigned flags)
{
    if (flags != 0 && flags != RENAME_NOREPLACE && flags != RENAME_EXCHANGE)
        return -EINVAL;
    AUTO_EDIT edit;
    TRY(act_begin(act, &edit, flags & RENAME_EXCHANGE ? OP_EXCHANGE : OP_RENAME));
    struct inode parents[2];
    bool across = from_directory != to_directory;
    TRY(open_directory(&edit, from_directory, &parents[0]));
    TRY(across ? open_directory(&edit, to_directory, &parents[1]) : 0);
    struct slot from;
    struct slot to;
    TRY(open_slot(&edit, &parents[0], from_name, &from));
    TRY(open_slot(&edit, &parents[across], to_name, &to));
    if (!from.held.ino)
        return -ENOENT;
    if (to.held.ino && flags & RENAME_NOREPLACE)
        return -EEXIST;
    return to.held.ino == from.held.ino ? 0 : move(&edit, &from, &to, flags);
}
