#include "mount/session.h"

#include <linux/fuse.h>
#include <poll.h>
#include <stdio.h>
#include <sys/eventfd.h>
#include <sys/sysmacros.h>
#include <sys/uio.h>

#include "mount/call.h"
#include "mount/loop.h"
#include "mount/mountpoint.h"

#define DEVICE "/dev/fuse"
#define BACKGROUND_LIMIT 64

int session_check_device(struct error *error)
{
    AUTO_CLOSE int device = open(DEVICE, O_RDWR | O_CLOEXEC);
    if (device >= 0)
        return 0;
    bool missing = errno == ENOENT || errno == ENODEV || errno == ENXIO;
    int code = last_error();
    return error_set(error, code, "cannot open " DEVICE " (%s); %s", strerror(-code),
                     missing ? "load FUSE with 'modprobe fuse', or give the container that device"
                             : "ask an administrator to let you use it, as with 'chmod 666 " DEVICE
                               "'");
}

static void on_init(void *context, struct fuse_conn_info *connection)
{
    const unsigned wanted = FUSE_CAP_ASYNC_READ | FUSE_CAP_ATOMIC_O_TRUNC |
                            FUSE_CAP_EXPORT_SUPPORT | FUSE_CAP_DONT_MASK | FUSE_CAP_READDIRPLUS |
                            FUSE_CAP_ASYNC_DIO | FUSE_CAP_PARALLEL_DIROPS | FUSE_CAP_POSIX_ACL |
                            FUSE_CAP_CACHE_SYMLINKS | FUSE_CAP_EXPLICIT_INVAL_DATA;
    connection->want = connection->capable & wanted;
    connection->max_write = TRANSFER_LIMIT;
    connection->max_background = BACKGROUND_LIMIT;
}

/* The kernel reads 128 KiB ahead at most, unless root says otherwise here. */
static void widen_read_ahead(dev_t device)
{
    char path[64];
    snprintf(path, sizeof path, "/sys/class/bdi/%u:%u/read_ahead_kb", major(device), minor(device));
    AUTO_CLOSE int setting = open(path, O_WRONLY | O_CLOEXEC);
    if (setting >= 0)
        dprintf(setting, "%zu", TRANSFER_LIMIT / KIB);
}

/*
 * libfuse 3.14 cannot ask for these two, so they are added to its first reply. Without KILLPRIV_V2
 * the kernel asks for a file's capabilities before every write. A kernel ignores what it lacks.
 */
static ssize_t greet(struct session *session, int device, struct iovec parts[2])
{
    struct fuse_init_out *reply = parts[1].iov_base;
    reply->flags |= FUSE_HANDLE_KILLPRIV_V2 | FUSE_PARALLEL_DIROPS;
    session->greeted = true;
    ssize_t size = writev(device, parts, 2);
    if (size > 0)
        widen_read_ahead(session->device);
    return size;
}

static ssize_t write_reply(int device, struct iovec *parts, int count, void *context)
{
    struct session *session = context;
    if (!session->greeted && count == 2 && parts[1].iov_len >= FUSE_COMPAT_22_INIT_OUT_SIZE)
        return greet(session, device, parts);
    return writev(device, parts, count);
}

static ssize_t read_request(int device, void *buffer, size_t size, void *context)
{
    return read(device, buffer, size);
}

static void forget_inode(void *context, uint64_t line, uint64_t ino)
{
    struct session *session = context;
    uint64_t node = nodes_find_live(&session->nodes, line, ino);
    if (node)
        fuse_lowlevel_notify_inval_inode(session->fuse, node, 0, 0);
}

static void forget_name(void *context, uint64_t line, uint64_t directory, struct slice name)
{
    struct session *session = context;
    uint64_t node = nodes_find_live(&session->nodes, line, directory);
    char text[NAME_LIMIT + 1] = "";
    slice_copy(text, name);
    if (node)
        fuse_lowlevel_notify_inval_entry(session->fuse, node, text, name.size);
}

static int revive(void *context, uint64_t line, uint64_t directory)
{
    struct session *session = context;
    uint64_t node = nodes_find_live(&session->nodes, line, directory);
    return node ? nodes_renew(&session->nodes, node) : 0;
}

static void forget_past(void *context)
{
    struct session *session = context;
    AUTO_ARRAY struct ids ids = {0};
    nodes_retire_past(&session->nodes, &ids);
    for (size_t i = 0; i < ids.count; i++)
        fuse_lowlevel_notify_inval_inode(session->fuse, ids.items[i], 0, 0);
}

static int make_fuse(struct session *session)
{
    struct mount *mount = session->mount;
    const struct mount_options *options = &mount->options;
    AUTO_BUFFER source = {0};
    AUTO_BUFFER flags = {0};
    put_format(&source, "fsname=%s", buffer_text(&mount->store_path));
    put_format(&flags, "subtype=yore,default_permissions,noatime%s%s%s%s%s",
               options->volume.shared ? ",allow_other" : "", options->volume.read_only ? ",ro" : "",
               options->volume.devices ? ",dev" : "", options->set_ids ? ",suid" : "",
               options->no_exec ? ",noexec" : "");
    AUTO_FREE char *list = NULL;
    if (fuse_opt_add_opt(&list, buffer_text(&flags)) < 0 ||
        fuse_opt_add_opt_escaped(&list, buffer_text(&source)) < 0 || source.failed || flags.failed)
        return -ENOMEM;

    struct fuse_lowlevel_ops ops = {.init = on_init};
    handlers_for_names(&ops);
    handlers_for_files(&ops);
    handlers_for_listings(&ops);
    handlers_for_attributes(&ops);
    char *words[] = {"yore", "-o", list, NULL};
    struct fuse_args arguments = FUSE_ARGS_INIT(3, words);
    session->fuse = fuse_session_new(&arguments, &ops, sizeof ops, session);
    fuse_opt_free_args(&arguments);
    return session->fuse ? 0 : -ENOMEM;
}

int session_open(struct mount *mount, struct error *error)
{
    struct session *session = mount->session = calloc(1, sizeof *session);
    if (!session)
        return -ENOMEM;
    session->mount = mount;
    session->ended = eventfd(0, EFD_CLOEXEC);
    TRY(system_result(session->ended));
    TRY(make_fuse(session));
    const char *path = buffer_text(&mount->mountpoint);
    if (fuse_session_mount(session->fuse, path) < 0)
        return error_set(error, -EPERM,
                         "cannot mount on %s; an ordinary user needs fusermount3 (package fuse3) "
                         "and write permission there",
                         path);
    session->mounted = true;
    session->device = mountpoint_device(path);

    static const struct fuse_custom_io io = {.writev = write_reply, .read = read_request};
    TRY(fuse_session_custom_io(session->fuse, &io, fuse_session_fd(session->fuse)));
    /* Dropping the pages of a file writes the dirty ones back first. */
    mount->volume.cache =
        (struct cache){forget_inode, forget_inode, forget_name, forget_past, revive, session};
    return loop_start(session->fuse, session->ended, &session->loop);
}

int session_ended(const struct session *session)
{
    return session->ended;
}

void session_detach(struct session *session)
{
    const char *path = buffer_text(&session->mount->mountpoint);
    struct pollfd connection = {.fd = session->mounted ? fuse_session_fd(session->fuse) : -1};
    /* Once the connection has ended, another mount may have both our path and our device. */
    if (session->mounted && poll(&connection, 1, 0) == 0 && session->device &&
        mountpoint_device(path) == session->device)
        mountpoint_unmount(path, true, NULL);
}

/* libfuse would unmount whatever is at the path by now, unless the connection looks dead. */
static void hang_up(struct session *session)
{
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) < 0)
        return;
    close(ends[0]);
    if (dup3(ends[1], fuse_session_fd(session->fuse), O_CLOEXEC) >= 0)
        fuse_session_unmount(session->fuse);
    close(ends[1]);
}

void session_close(struct session *session)
{
    if (!session)
        return;
    session_detach(session);
    loop_stop(session->loop);
    session->mount->volume.cache = (struct cache){0};
    if (session->mounted)
        hang_up(session);
    if (session->fuse)
        fuse_session_destroy(session->fuse);
    nodes_free(&session->nodes);
    actors_free(&session->actors);
    cleanup_descriptor(&session->ended);
    free(session);
}
