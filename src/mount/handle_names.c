/* Requests that find, make, move and remove names. */
#include <stdio.h>

#include "mount/call.h"
#include "mount/keeper.h"
#include "volume/shift.h"
#include "volume/special.h"

static int lookup(struct call *call, struct slice name)
{
    if (call->place.kind > PLACE_PAST || special_may_name(call->volume, &call->place, name))
        call_identify(call); /* "now" depends on who asks */
    struct found found;
    int result = place_lookup(call->volume, &call->caller, &call->place, name, &found);
    if (result != -ENOENT || found.lifetime == LIFETIME_NONE)
        return result < 0 ? result : reply_entry(call, name, &found);
    fuse_reply_entry(call->request,
                     &(struct fuse_entry_param){.entry_timeout = lifetime_seconds(found.lifetime)});
    return 0;
}

static void on_lookup(fuse_req_t request, fuse_ino_t parent, const char *name)
{
    struct call call = call_of(request, parent);
    SERVE(&call, lookup(&call, slice_text(name)));
}

static void on_forget_multi(fuse_req_t request, size_t count, struct fuse_forget_data *forgets)
{
    struct session *session = fuse_req_userdata(request);
    for (size_t i = 0; i < count; i++)
        nodes_release(&session->nodes, forgets[i].ino, forgets[i].nlookup);
    fuse_reply_none(request);
}

static void on_forget(fuse_req_t request, fuse_ino_t node, uint64_t count)
{
    on_forget_multi(request, 1, &(struct fuse_forget_data){node, count});
}

static int make(struct call *call, struct slice name, struct making making)
{
    struct act act;
    struct inode made;
    TRY(call_act(call, &act));
    TRY(live_make(&act, call->place.ino, name, &making, &made));
    call_forget_attributes(call, call->node);
    struct found found = call_found_live(call, &made);
    return reply_entry(call, name, &found);
}

static void on_mknod(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode,
                     dev_t device)
{
    struct call call = call_of(request, parent);
    SERVE(&call, make(&call, slice_text(name), (struct making){mode, .device = device}));
}

static void on_mkdir(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode)
{
    on_mknod(request, parent, name, S_IFDIR | mode, 0);
}

static void on_symlink(fuse_req_t request, const char *target, fuse_ino_t parent, const char *name)
{
    struct call call = call_of(request, parent);
    struct making making = {S_IFLNK | ACCESSPERMS, .target = slice_text(target)};
    SERVE(&call, make(&call, slice_text(name), making));
}

static int link_to(struct call *call, fuse_ino_t node, struct slice name)
{
    struct act act;
    struct place old;
    struct inode linked;
    TRY(call_act(call, &act));
    TRY(nodes_place(&call->session->nodes, node, &old));
    if (old.kind == PLACE_PAST)
        TRY(live_revive(&act, (struct source){old.line, old.ino, old.moment}, call->place.ino, name,
                        &linked));
    else
        TRY(old.line == act.line ? live_link(&act, old.ino, call->place.ino, name, &linked)
                                 : -EXDEV);
    call_forget_attributes(call, call->node);
    struct found found = call_found_live(call, &linked);
    return reply_entry(call, name, &found);
}

static void on_link(fuse_req_t request, fuse_ino_t node, fuse_ino_t parent, const char *name)
{
    struct call call = call_of(request, parent);
    SERVE(&call, link_to(&call, node, slice_text(name)));
}

/* `rm -r` must get through a directory that lists old versions, and must not lose them. */
static int remove_special(struct call *call, struct slice name, bool is_directory)
{
    struct slice stem;
    struct slice suffix;
    struct moment moment;
    if (is_directory || !shift_split(call->volume, name, &stem, &suffix) ||
        moment_parse(suffix, &moment) < 0 || moment.kind != MOMENT_TIME)
        return -EROFS;
    AUTO_READER reader;
    store_begin(call->volume->store, &reader);
    int listed =
        special_shows_versions(call->volume, place_view(&reader, &call->place), &call->place, true);
    TRY(listed);
    return listed ? 0 : -EROFS;
}

static void reply_erased(void *request, int result)
{
    fuse_reply_err(request, -result);
}

/* Erasing waits for the kernel, which holds this directory's lock, so another thread does it. */
static int remove_version(struct call *call, struct slice name)
{
    call_identify(call);
    if (!volume_is_owner(call->volume, &call->caller))
        return -EPERM;
    struct found found;
    TRY(place_lookup(call->volume, &call->caller, &call->place, name, &found));
    if (found.place.kind != PLACE_PAST || S_ISDIR(found.status.st_mode))
        return -EROFS;
    return keeper_erase_later(call->session->mount->keeper, &found.place, reply_erased,
                              call->request);
}

static int remove_name(struct call *call, struct slice name, bool is_directory)
{
    struct act act;
    if (call->place.kind == PLACE_VERSIONS && !is_directory)
        return remove_version(call, name);
    TRY(call_act(call, &act));
    int result = live_remove(&act, call->place.ino, name, is_directory);
    call_forget_attributes(call, call->node);
    if (result == -ENOENT && special_may_name(call->volume, &call->place, name))
        result = remove_special(call, name, is_directory);
    return reply_done(call, result);
}

static void on_unlink(fuse_req_t request, fuse_ino_t parent, const char *name)
{
    struct call call = call_of(request, parent);
    SERVE(&call, remove_name(&call, slice_text(name), false));
}

static void on_rmdir(fuse_req_t request, fuse_ino_t parent, const char *name)
{
    struct call call = call_of(request, parent);
    SERVE(&call, remove_name(&call, slice_text(name), true));
}

static int move(struct call *call, struct slice name, fuse_ino_t to_parent, struct slice to_name,
                unsigned flags)
{
    struct act act;
    struct place to;
    TRY(call_act(call, &act));
    TRY(nodes_place(&call->session->nodes, to_parent, &to));
    if (to.kind != PLACE_LIVE || to.line != act.line)
        return to.kind == PLACE_LIVE ? -EXDEV : -EROFS;
    int result = live_rename(&act, call->place.ino, name, to.ino, to_name, flags);
    call_forget_attributes(call, call->node);
    if (to_parent != call->node)
        call_forget_attributes(call, to_parent);
    /* The kernel found the name, so if it is not real it is history. */
    bool special = special_may_name(call->volume, &call->place, name) ||
                   (flags & RENAME_EXCHANGE && special_may_name(call->volume, &to, to_name));
    return reply_done(call, result == -ENOENT && special ? -EROFS : result);
}

static void on_rename(fuse_req_t request, fuse_ino_t parent, const char *name, fuse_ino_t to_parent,
                      const char *to_name, unsigned flags)
{
    struct call call = call_of(request, parent);
    SERVE(&call, move(&call, slice_text(name), to_parent, slice_text(to_name), flags));
}

void handlers_for_names(struct fuse_lowlevel_ops *ops)
{
    ops->lookup = on_lookup;
    ops->forget = on_forget;
    ops->forget_multi = on_forget_multi;
    ops->mknod = on_mknod;
    ops->mkdir = on_mkdir;
    ops->symlink = on_symlink;
    ops->link = on_link;
    ops->unlink = on_unlink;
    ops->rmdir = on_rmdir;
    ops->rename = on_rename;
}
