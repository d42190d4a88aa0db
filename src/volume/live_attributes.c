#include <sys/xattr.h>

#include "store/content.h"
#include "volume/acl.h"
#include "volume/live.h"

static bool may_keep_group_bit(const struct act *act, const struct inode *inode)
{
    return caller_is_root(act->caller) || caller_in_group(act->caller, inode->gid);
}

/* Without group execute, set-gid gives no privilege, and a member of the group may keep it. */
static void clear_set_ids(const struct act *act, struct inode *inode)
{
    inode->mode &= ~(uint32_t)S_ISUID;
    if (inode->mode & S_ISGID && (inode->mode & S_IXGRP || !may_keep_group_bit(act, inode)))
        inode->mode &= ~(uint32_t)S_ISGID;
}

static int clear_capability(struct edit *edit, uint64_t ino)
{
    struct slice value;
    int result = view_attribute(edit->view, ino, CAPABILITY_NAME, &value);
    if (result == 0)
        edit_attribute(edit, ino, CAPABILITY_NAME, NULL);
    return or_absent(result);
}

int live_disarm(const struct act *act, struct edit *edit, struct inode *inode)
{
    if (!caller_is_root(act->caller))
        clear_set_ids(act, inode);
    return clear_capability(edit, inode->ino);
}

static int set_size(struct edit *edit, struct handle *handle, struct inode *inode, uint64_t size)
{
    if (!S_ISREG(inode->mode))
        return S_ISDIR(inode->mode) ? -EISDIR : -EINVAL;
    if (size < inode->size) {
        uint64_t lost = inode->size - size;
        if (size && inode->stored < inode->size)
            TRY(view_stored(edit->view, inode->ino, size, lost, &lost));
        inode->stored -= min_u64(lost, inode->stored);
        edit_shrink(edit, inode->ino, inode->size, size);
        if (handle && size == 0)
            handle->base = edit->view.moment;
    }
    inode->size = size;
    inode->mtime = edit->now;
    return 0;
}

static int set_mode(struct edit *edit, struct inode *inode, uint32_t mode)
{
    inode->mode = (inode->mode & S_IFMT) | (mode & ALLPERMS);
    struct slice old;
    int result = view_attribute(edit->view, inode->ino, ACL_ACCESS, &old);
    if (result < 0)
        return or_absent(result);
    AUTO_BUFFER acl = {0};
    TRY(acl_with_mode(old, mode, &acl));
    edit_attribute(edit, inode->ino, ACL_ACCESS, &(struct slice){acl.data, acl.size});
    return 0;
}

static struct timespec time_or_now(const struct edit *edit, struct timespec time)
{
    return time.tv_nsec == UTIME_NOW ? edit->now : time;
}

static enum op op_of_setting(unsigned fields)
{
    if (fields & SET_SIZE)
        return OP_TRUNCATE;
    if (fields & (SET_UID | SET_GID))
        return OP_CHOWN;
    return fields & SET_MODE || !fields ? OP_CHMOD : OP_UTIMES;
}

/*
 * Setting what is already so is a change, but no new version. Editors do it after each save, and
 * the previous version must still be the previous save.
 */
static int commit_attributes(const struct act *act, struct edit *edit, struct handle *handle,
                             const struct inode *old, struct inode *inode, bool altered)
{
    altered |= inode->mode != old->mode || inode->uid != old->uid || inode->gid != old->gid ||
               inode->size != old->size || !timespec_equal(inode->atime, old->atime) ||
               !timespec_equal(inode->mtime, old->mtime);
    if (altered)
        handle_set_version(act->volume, handle, edit, inode);
    inode->ctime = edit->now;
    edit_inode(edit, inode);
    return edit_commit(edit, NO_DATA);
}

int live_set(const struct act *act, uint64_t ino, struct handle *handle, unsigned fields,
             const struct stat *wanted, struct inode *result)
{
    AUTO_EDIT edit;
    TRY(act_begin(act, &edit, op_of_setting(fields)));
    TRY(view_inode(edit.view, ino, result));
    const struct inode old = *result;
    uint32_t mode = result->mode;
    bool new_owner = fields & (SET_UID | SET_GID);
    /* The kernel passes chown(-1, -1) on from anyone. A stranger's write disarms by itself. */
    bool may_disarm = caller_is_root(act->caller) || act->caller->actor.uid == result->uid;
    if ((new_owner || (!fields && may_disarm)) && !S_ISDIR(mode))
        clear_set_ids(act, result);
    if (!fields && result->mode == mode)
        return 0;
    if (fields & SET_SIZE) {
        TRY(set_size(&edit, handle, result, (uint64_t)wanted->st_size));
        TRY(live_disarm(act, &edit, result));
    } else if (new_owner && !S_ISDIR(mode)) {
        TRY(clear_capability(&edit, ino));
    }
    if (fields & SET_MODE)
        TRY(set_mode(&edit, result, wanted->st_mode));
    result->uid = fields & SET_UID ? wanted->st_uid : result->uid;
    result->gid = fields & SET_GID ? wanted->st_gid : result->gid;
    result->atime = fields & SET_ATIME ? time_or_now(&edit, wanted->st_atim) : result->atime;
    result->mtime = fields & SET_MTIME ? time_or_now(&edit, wanted->st_mtim) : result->mtime;
    return commit_attributes(act, &edit, handle, &old, result, false);
}

static int add_name_size(void *total, struct slice name, struct slice value)
{
    *(size_t *)total += name.size + 1;
    return 0;
}

/* A file with more names than listxattr can return could not be copied or backed up. */
static int check_room(struct edit *edit, uint64_t ino, struct slice name)
{
    size_t total = name.size + 1;
    TRY(view_attributes(edit->view, ino, add_name_size, &total));
    return total > VALUE_LIMIT ? -ENOSPC : 0;
}

int live_set_attribute(const struct act *act, uint64_t ino, struct slice name,
                       const struct slice *value, int flags)
{
    if (name.size == 0 || name.size > NAME_LIMIT || (value && value->size > VALUE_LIMIT))
        return -ERANGE;
    AUTO_EDIT edit;
    TRY(act_begin(act, &edit, value ? OP_SETXATTR : OP_REMOVEXATTR));
    struct inode inode;
    struct slice old;
    TRY(view_inode(edit.view, ino, &inode));
    const struct inode before = inode;
    int result = view_attribute(edit.view, ino, name, &old);
    TRY(or_absent(result));
    bool exists = result == 0;
    bool is_acl = slice_equal(name, ACL_ACCESS) || slice_equal(name, ACL_DEFAULT);
    if (exists && flags & XATTR_CREATE)
        return -EEXIST;
    if (!exists && (!value || flags & XATTR_REPLACE))
        return is_acl && !value ? 0 : -ENODATA;
    TRY(exists ? 0 : check_room(&edit, ino, name));

    if (value && slice_equal(name, ACL_ACCESS)) {
        int extended = acl_to_mode(*value, &inode.mode);
        TRY(extended);
        value = extended ? value : NULL;
        if (inode.mode & S_ISGID && !may_keep_group_bit(act, &inode))
            inode.mode &= ~(uint32_t)S_ISGID;
    }
    if (value || exists)
        edit_attribute(&edit, ino, name, value);
    bool altered = exists ? !value || !slice_equal(old, *value) : value != NULL;
    return commit_attributes(act, &edit, NULL, &before, &inode, altered);
}
