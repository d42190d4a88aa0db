/* Requests about attributes, extended ones and symlinks' targets too. */
#include "mount/call.h"
#include "mount/control.h"
#include "mount/protocol.h"
#include "store/room.h"
#include "volume/acl.h"

/*
 * SELinux labels a FUSE mount as a whole. Saying that files have no labels, rather than that this
 * one lacks its label, also stops `ls -l` from asking about each.
 */
#define SELINUX_NAME "security.selinux"

static int reply_status(struct call *call, const struct stat *status)
{
    fuse_reply_attr(call->request, status, call_attribute_seconds(call));
    return 0;
}

static int get_status(struct call *call)
{
    struct stat status;
    TRY(place_stat(call->volume, &call->place, &status));
    return reply_status(call, &status);
}

static void on_getattr(fuse_req_t request, fuse_ino_t node, struct fuse_file_info *file)
{
    struct call call = call_of(request, node);
    SERVE(&call, get_status(&call));
}

static int set_status(struct call *call, struct stat wanted, int valid, struct handle *handle)
{
    unsigned fields =
        (valid & FUSE_SET_ATTR_MODE ? SET_MODE : 0U) | (valid & FUSE_SET_ATTR_UID ? SET_UID : 0U) |
        (valid & FUSE_SET_ATTR_GID ? SET_GID : 0U) | (valid & FUSE_SET_ATTR_SIZE ? SET_SIZE : 0U) |
        (valid & FUSE_SET_ATTR_ATIME ? SET_ATIME : 0U) |
        (valid & FUSE_SET_ATTR_MTIME ? SET_MTIME : 0U);
    if (valid & FUSE_SET_ATTR_ATIME_NOW)
        wanted.st_atim.tv_nsec = UTIME_NOW;
    if (valid & FUSE_SET_ATTR_MTIME_NOW)
        wanted.st_mtim.tv_nsec = UTIME_NOW;
    struct act act;
    struct inode inode;
    TRY(call_act(call, &act));
    TRY(live_set(&act, call->place.ino, fields & SET_SIZE ? handle : NULL, fields, &wanted,
                 &inode));
    struct found found = call_found_live(call, &inode);
    return reply_status(call, &found.status);
}

static void on_setattr(fuse_req_t request, fuse_ino_t node, struct stat *wanted, int valid,
                       struct fuse_file_info *file)
{
    struct call call = call_of(request, node);
    SERVE(&call, set_status(&call, *wanted, valid, file ? handle_of(file) : NULL));
}

static int read_link(struct call *call)
{
    AUTO_READER reader;
    store_begin(call->volume->store, &reader);
    struct view view = place_view(&reader, &call->place);
    struct slice target;
    TRY(place_check(view, &call->place, &call->caller, 0));
    int result = view_attribute(view, call->place.ino, SYMLINK_TARGET, &target);
    TRY(result == -ENOENT ? -EIO : result);
    fuse_reply_buf(call->request, (const char *)target.data, target.size);
    return 0;
}

static void on_readlink(fuse_req_t request, fuse_ino_t node)
{
    struct call call = call_of(request, node);
    SERVE(&call, read_link(&call));
}

static bool is_acl(struct slice name)
{
    return slice_equal(name, ACL_ACCESS) || slice_equal(name, ACL_DEFAULT);
}

static bool is_hidden(const struct call *call, struct slice name)
{
    if (call->place.kind == PLACE_PAST && slice_equal(name, CAPABILITY_NAME))
        return true;
    return name.size == 0 || slice_is(name, SELINUX_NAME) || call->place.kind > PLACE_PAST;
}

static int reply_value(struct call *call, struct slice value, size_t room)
{
    if (room == 0)
        fuse_reply_xattr(call->request, value.size);
    else if (room >= value.size)
        fuse_reply_buf(call->request, (const char *)value.data, value.size);
    else
        return -ERANGE;
    return 0;
}

static int get_attribute(struct call *call, struct slice name, size_t room)
{
    if (slice_is(name, PROTOCOL_ATTRIBUTE)) {
        AUTO_BUFFER address = {0};
        TRY(control_address(call->session->mount->control, &call->place, &address));
        return reply_value(call, buffer_slice(&address), room);
    }
    if (is_hidden(call, name))
        return slice_is(name, SELINUX_NAME) ? -EOPNOTSUPP : -ENODATA;
    AUTO_READER reader;
    store_begin(call->volume->store, &reader);
    struct view view = place_view(&reader, &call->place);
    /* The kernel reads ACLs for itself, and remembers the answer for all users. */
    if (!is_acl(name))
        TRY(place_check(view, &call->place, &call->caller,
                        slice_starts(name, slice_text("user.")) ? R_OK : 0));
    struct slice value;
    int result = view_attribute(view, call->place.ino, name, &value);
    TRY(result == -ENOENT ? -ENODATA : result);
    return reply_value(call, value, room);
}

static void on_getxattr(fuse_req_t request, fuse_ino_t node, const char *name, size_t room)
{
    struct call call = call_of(request, node);
    SERVE(&call, get_attribute(&call, slice_text(name), room));
}

struct names {
    const struct call *call;
    struct buffer *list;
};

static int add_name(void *context, struct slice name, struct slice value)
{
    const struct names *names = context;
    bool trusted = slice_starts(name, slice_text("trusted."));
    if (!is_hidden(names->call, name) && (!trusted || caller_is_root(&names->call->caller))) {
        put_bytes(names->list, name);
        put_u8(names->list, 0);
    }
    return buffer_status(names->list);
}

static int list_attributes(struct call *call, size_t room)
{
    AUTO_READER reader;
    store_begin(call->volume->store, &reader);
    struct view view = place_view(&reader, &call->place);
    TRY(place_check(view, &call->place, &call->caller, 0));
    AUTO_BUFFER list = {0};
    TRY(view_attributes(view, call->place.ino, add_name, &(struct names){call, &list}));
    return reply_value(call, buffer_slice(&list), room);
}

static void on_listxattr(fuse_req_t request, fuse_ino_t node, size_t room)
{
    struct call call = call_of(request, node);
    SERVE(&call, list_attributes(&call, room));
}

/* The kernel checks permission only in the namespaces that it knows. */
static int check_namespace(struct slice name)
{
    if (slice_is(name, SELINUX_NAME))
        return -EOPNOTSUPP;
    static const char *const prefixes[] = {"user.", "trusted.", "security."};
    for (size_t i = 0; i < COUNT_OF(prefixes); i++) {
        if (slice_starts(name, slice_text(prefixes[i])))
            return name.size > strlen(prefixes[i]) ? 0 : -EINVAL;
    }
    return is_acl(name) ? 0 : -EOPNOTSUPP;
}

static int set_attribute(struct call *call, struct slice name, const struct slice *value, int flags)
{
    struct act act;
    TRY(call_act(call, &act));
    TRY(check_namespace(name));
    TRY(live_set_attribute(&act, call->place.ino, name, value, flags));
    call_forget_attributes(call, call->node);
    return reply_done(call, 0);
}

static void on_setxattr(fuse_req_t request, fuse_ino_t node, const char *name, const char *value,
                        size_t size, int flags)
{
    struct call call = call_of(request, node);
    struct slice bytes = slice_of(value, size);
    SERVE(&call, set_attribute(&call, slice_text(name), &bytes, flags));
}

static void on_removexattr(fuse_req_t request, fuse_ino_t node, const char *name)
{
    struct call call = call_of(request, node);
    SERVE(&call, set_attribute(&call, slice_text(name), NULL, 0));
}

static void on_statfs(fuse_req_t request, fuse_ino_t node)
{
    struct session *session = fuse_req_userdata(request);
    struct statvfs disk;
    int result = store_space(session->mount->store, &disk);
    struct room_report room;
    if (result == 0 && store_room(session->mount->store, &room) == 0 && room.disk)
        disk.f_bavail = room.writable / disk.f_frsize; /* the reserve is not for writes */
    disk.f_namemax = NAME_LIMIT;
    if (result < 0)
        fuse_reply_err(request, -result);
    else
        fuse_reply_statfs(request, &disk);
}

void handlers_for_attributes(struct fuse_lowlevel_ops *ops)
{
    ops->getattr = on_getattr;
    ops->setattr = on_setattr;
    ops->readlink = on_readlink;
    ops->getxattr = on_getxattr;
    ops->listxattr = on_listxattr;
    ops->setxattr = on_setxattr;
    ops->removexattr = on_removexattr;
    ops->statfs = on_statfs;
}
