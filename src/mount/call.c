#include "mount/call.h"

struct call call_of(fuse_req_t request, fuse_ino_t node)
{
    struct session *session = fuse_req_userdata(request);
    const struct fuse_ctx *context = fuse_req_ctx(request);
    struct call call = {
        request,
        session,
        &session->mount->volume,
        {{.uid = context->uid}, context->gid, context->umask, .thread = context->pid},
        .node = node,
    };
    call.failure = nodes_place(&session->nodes, node, &call.place);
    return call;
}

void call_identify(struct call *call)
{
    actors_identify(&call->session->actors, &call->caller);
}

int call_act(struct call *call, struct act *act)
{
    call_identify(call);
    *act = (struct act){call->volume, &call->caller, call->place.line};
    return call->place.kind == PLACE_LIVE ? 0 : -EROFS;
}

int call_check(struct call *call, unsigned want)
{
    if (call->place.kind == PLACE_LIVE)
        return 0;
    AUTO_READER reader;
    store_begin(call->volume->store, &reader);
    return place_check(place_view(&reader, &call->place), &call->place, &call->caller, want);
}

int call_refresh(struct call *call)
{
    if (!call_is_remote(call))
        return 0;
    struct stat before;
    struct stat after;
    TRY(place_stat(call->volume, &call->place, &before));
    TRY(call->volume->coherence.refresh(call->volume->coherence.context));
    TRY(place_stat(call->volume, &call->place, &after));
    return before.st_nlink && !after.st_nlink ? -ESTALE : 0;
}

double lifetime_seconds(enum lifetime lifetime)
{
    static const double seconds[] = {[LIFETIME_BRIEF] = 1, [LIFETIME_LONG] = 365 * 86400};
    return seconds[lifetime];
}

double call_attribute_seconds(const struct call *call)
{
    return call->volume->coherence.refresh ? 0 : lifetime_seconds(LIFETIME_LONG);
}

int call_make_entry(struct call *call, struct slice name, const struct found *found,
                    struct fuse_entry_param *entry)
{
    *entry = (struct fuse_entry_param){
        .attr = found->status,
        .attr_timeout = call_attribute_seconds(call),
        .entry_timeout = lifetime_seconds(found->lifetime),
    };
    TRY(nodes_acquire(&call->session->nodes, call->node, name, found, &entry->ino));
    if (S_ISDIR(found->status.st_mode))
        entry->generation = nodes_generation(&call->session->nodes, entry->ino);
    return 0;
}

struct found call_found_live(const struct call *call, const struct inode *inode)
{
    struct found found = {place_live(call->place.line, inode->ino), .lifetime = LIFETIME_LONG};
    if (call_is_remote(call))
        found.lifetime = LIFETIME_NONE;
    place_show(call->volume, &found.place, inode, &found.status);
    return found;
}

void call_forget_attributes(const struct call *call, fuse_ino_t node)
{
    fuse_lowlevel_notify_inval_inode(call->session->fuse, node, -1, 0);
}

int reply_done(struct call *call, int result)
{
    TRY(result);
    fuse_reply_err(call->request, 0);
    return 0;
}

int reply_entry(struct call *call, struct slice name, const struct found *found)
{
    struct fuse_entry_param entry;
    TRY(call_make_entry(call, name, found, &entry));
    if (fuse_reply_entry(call->request, &entry) < 0)
        nodes_release(&call->session->nodes, entry.ino, 1);
    return 0;
}
