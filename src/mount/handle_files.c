/* Requests about open files and their bytes. */
#include "mount/call.h"
#include "store/content.h"

#define OPENED_TO_RUN 040 /* the kernel's __FMODE_EXEC */

static int open_handle(struct call *call, const struct place *place, struct fuse_file_info *file,
                       struct handle **handle)
{
    struct handle wanted = {place->line, place->ino, place->moment, file->flags,
                            .opener = call->caller.actor};
    TRY(handle_open(call->volume, &wanted, handle));
    file->fh = (uintptr_t)*handle;
    file->keep_cache = !call_is_remote(call);
    return 0;
}

static int empty_file(struct call *call, const struct act *act, struct handle *handle)
{
    struct inode inode;
    TRY(live_set(act, handle->ino, handle, SET_SIZE, &(struct stat){0}, &inode));
    if (!caller_is_root(&call->caller))
        call_forget_attributes(call, call->node); /* it may have been set-uid */
    return 0;
}

static int open_file(struct call *call, struct fuse_file_info *file)
{
    TRY(call_refresh(call));
    struct act act = {0};
    if (file->flags & (O_ACCMODE | O_TRUNC))
        TRY(call_act(call, &act));
    else
        TRY(call_check(call, file->flags & OPENED_TO_RUN ? X_OK : R_OK));
    struct handle *handle = NULL;
    TRY(open_handle(call, &call->place, file, &handle));
    if (call_is_remote(call))
        call_forget_attributes(
            call, call->node); /* or reads would stop at the size from before the refresh */
    int result = file->flags & O_TRUNC ? empty_file(call, &act, handle) : 0;
    if (result < 0 || fuse_reply_open(call->request, file) < 0)
        handle_close(call->volume, handle);
    return result;
}

static void on_open(fuse_req_t request, fuse_ino_t node, struct fuse_file_info *file)
{
    struct call call = call_of(request, node);
    SERVE(&call, open_file(&call, file));
}

static int create_file(struct call *call, struct slice name, mode_t mode,
                       struct fuse_file_info *file)
{
    struct act act;
    struct inode made;
    TRY(call_act(call, &act));
    int result = live_make(&act, call->place.ino, name, &(struct making){.mode = mode}, &made);
    /* A restore has made the name since the kernel looked. This makes it look again. */
    TRY(result == -EEXIST && !(file->flags & O_EXCL) ? -ESTALE : result);
    call_forget_attributes(call, call->node);
    struct found found = call_found_live(call, &made);
    struct handle *handle = NULL;
    TRY(open_handle(call, &found.place, file, &handle));
    handle->version = made.version;
    struct fuse_entry_param entry;
    result = call_make_entry(call, name, &found, &entry);
    if (result == 0 && fuse_reply_create(call->request, &entry, file) == 0)
        return 0;
    if (result == 0)
        nodes_release(&call->session->nodes, entry.ino, 1);
    handle_close(call->volume, handle);
    return result;
}

static void on_create(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode,
                      struct fuse_file_info *file)
{
    struct call call = call_of(request, parent);
    SERVE(&call, create_file(&call, slice_text(name), mode, file));
}

static void on_release(fuse_req_t request, fuse_ino_t node, struct fuse_file_info *file)
{
    struct session *session = fuse_req_userdata(request);
    handle_close(&session->mount->volume, handle_of(file));
    fuse_reply_err(request, 0);
}

static int read_file(struct call *call, uint64_t offset, size_t size)
{
    AUTO_READER reader;
    store_begin(call->volume->store, &reader);
    struct view view = place_view(&reader, &call->place);
    struct inode inode;
    TRY(place_inode(view, &call->place, &inode));
    size = min_u64(size, inode.size - min_u64(offset, inode.size));
    AUTO_FREE uint8_t *data = malloc(size + 1);
    int result = data ? view_read(view, &inode, offset, data, size) : -ENOMEM;
    call->session->mount->failed_reads += result == -EIO;
    TRY(result);
    fuse_reply_buf(call->request, (const char *)data, size);
    return 0;
}

static void on_read(fuse_req_t request, fuse_ino_t node, size_t size, off_t offset,
                    struct fuse_file_info *file)
{
    struct call call = call_of(request, node);
    SERVE(&call, read_file(&call, (uint64_t)offset, size));
}

static int write_file(struct call *call, const struct fuse_file_info *file, uint64_t offset,
                      struct slice data)
{
    struct handle *handle = handle_of(file);
    struct act act;
    TRY(call_act(call, &act));
    /* Mapped pages come with no caller. */
    struct caller mapper = {.actor = handle->opener, .gid = call->caller.gid};
    act.caller = file->writepage ? &mapper : act.caller;
    /* The kernel appends at the size that it remembers. */
    bool doubtful = handle->stale && file->flags & O_APPEND && !file->writepage;
    struct outcome outcome;
    TRY(live_write(&act, handle, doubtful ? AT_END : offset, data, &outcome));
    if (outcome.mode_changed || outcome.offset != offset)
        call_forget_attributes(call, call->node);
    else if (doubtful)
        handle->stale = false;
    if (file->flags & O_DIRECT && file->flags & O_DSYNC) /* no fsync follows such a write */
        TRY(store_sync(call->volume->store));
    fuse_reply_write(call->request, data.size);
    if (outcome.offset != offset) /* only now that the kernel no longer waits with pages locked */
        fuse_lowlevel_notify_inval_inode(call->session->fuse, call->node, 0, 0);
    return 0;
}

static void on_write(fuse_req_t request, fuse_ino_t node, const char *data, size_t size,
                     off_t offset, struct fuse_file_info *file)
{
    struct call call = call_of(request, node);
    SERVE(&call, write_file(&call, file, (uint64_t)offset, slice_of(data, size)));
}

static int publish(const struct call *call)
{
    const struct coherence *coherence = &call->volume->coherence;
    return call_is_remote(call) ? coherence->publish(coherence->context) : 0;
}

static void on_fsync(fuse_req_t request, fuse_ino_t node, int data_only,
                     struct fuse_file_info *file)
{
    struct call call = call_of(request, node);
    int result = store_sync(call.volume->store);
    fuse_reply_err(request, -(result < 0 ? result : publish(&call)));
}

/* After ENOSYS the kernel sends no more of these. */
static void on_flush(fuse_req_t request, fuse_ino_t node, struct fuse_file_info *file)
{
    struct call call = call_of(request, node);
    const struct handle *handle = handle_of(file);
    if (!call.volume->coherence.publish)
        fuse_reply_err(request, ENOSYS);
    else
        fuse_reply_err(request, handle->flags & O_ACCMODE ? -publish(&call) : 0);
}

static int allocate(struct call *call, struct handle *handle, int mode, uint64_t offset,
                    uint64_t length)
{
    struct act act;
    struct outcome outcome;
    TRY(call_act(call, &act));
    TRY(live_allocate(&act, handle, mode, offset, length, &outcome));
    if (outcome.mode_changed)
        call_forget_attributes(call, call->node);
    return reply_done(call, 0);
}

static void on_fallocate(fuse_req_t request, fuse_ino_t node, int mode, off_t offset, off_t length,
                         struct fuse_file_info *file)
{
    struct call call = call_of(request, node);
    SERVE(&call, allocate(&call, handle_of(file), mode, (uint64_t)offset, (uint64_t)length));
}

static int copy(struct call *call, const struct handle *from, uint64_t from_offset,
                struct handle *to, uint64_t offset, uint64_t length)
{
    struct act act;
    struct outcome outcome;
    TRY(call_act(call, &act));
    TRY(live_copy(&act, (struct source){from->line, from->ino, from->moment}, from_offset, to,
                  offset, length, &outcome));
    if (outcome.mode_changed)
        call_forget_attributes(call, call->node);
    fuse_reply_write(call->request, outcome.length);
    return 0;
}

static void on_copy_file_range(fuse_req_t request, fuse_ino_t from_node, off_t from_offset,
                               struct fuse_file_info *from, fuse_ino_t node, off_t offset,
                               struct fuse_file_info *to, size_t length, int flags)
{
    struct call call = call_of(request, node);
    SERVE(&call, copy(&call, handle_of(from), (uint64_t)from_offset, handle_of(to),
                      (uint64_t)offset, length));
}

static int find_data(void *offset, const struct piece *piece)
{
    *(uint64_t *)offset = piece->offset;
    return 1;
}

static int find_hole(void *context, const struct piece *piece)
{
    uint64_t *offset = context;
    if (piece->offset > *offset)
        return 1;
    *offset += piece->length;
    return 0;
}

static int seek(struct call *call, uint64_t offset, int whence)
{
    AUTO_READER reader;
    store_begin(call->volume->store, &reader);
    struct view view = place_view(&reader, &call->place);
    struct inode inode;
    TRY(place_inode(view, &call->place, &inode));
    TRY(inode_check_content(&inode));
    if (offset >= inode.size)
        return -ENXIO;
    if (inode.stored == inode.size) {
        offset = whence == SEEK_DATA ? offset : inode.size;
    } else {
        int found = view_pieces(view, inode.ino, offset, inode.size - offset,
                                whence == SEEK_DATA ? find_data : find_hole, &offset);
        TRY(whence == SEEK_DATA && found == 0 ? -ENXIO : found);
    }
    fuse_reply_lseek(call->request, (off_t)offset);
    return 0;
}

static void on_lseek(fuse_req_t request, fuse_ino_t node, off_t offset, int whence,
                     struct fuse_file_info *file)
{
    struct call call = call_of(request, node);
    SERVE(&call, seek(&call, (uint64_t)offset, whence));
}

/* With no handlers for locks, the kernel does the locking. */
void handlers_for_files(struct fuse_lowlevel_ops *ops)
{
    ops->open = on_open;
    ops->create = on_create;
    ops->release = on_release;
    ops->read = on_read;
    ops->write = on_write;
    ops->flush = on_flush;
    ops->fsync = on_fsync;
    ops->fsyncdir = on_fsync;
    ops->fallocate = on_fallocate;
    ops->copy_file_range = on_copy_file_range;
    ops->lseek = on_lseek;
}
