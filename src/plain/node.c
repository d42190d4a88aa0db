#include "plain/node.h"

#include <fcntl.h>
#include <limits.h>
#include <stdio.h>

#include "plain/ledger.h"
#include "volume/path.h"

#define READING (O_RDONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC)

static mode_t lifted_mode(mode_t mode)
{
    return mode | (S_ISDIR(mode) ? S_IRWXU : S_IRUSR | S_IWUSR);
}

static int lower(struct node *node)
{
    if (node->lifted)
        TRY(system_result(chmod(node->path, node->status.st_mode & ALLPERMS)));
    node->lifted = false;
    return 0;
}

void node_close(struct node *node)
{
    if (!node->copy)
        return;
    if (lower(node) < 0)
        node->copy->mending = true;
    close(node->fd);
    node->copy = NULL;
}

/* A btrfs subvolume counts too, as no file can be moved into it. */
bool is_mount_root(int fd, const struct stat *status, dev_t device)
{
    struct statx details;
    if (S_ISDIR(status->st_mode) && status->st_dev != device)
        return true;
    return statx(fd, "", AT_EMPTY_PATH, 0, &details) == 0 &&
           details.stx_attributes & STATX_ATTR_MOUNT_ROOT;
}

static int adopt(struct copy *copy, int fd, bool readable, struct node *node)
{
    TRY(system_result(fd));
    *node = (struct node){.copy = copy, .fd = fd, .readable = readable};
    snprintf(node->path, sizeof node->path, "/proc/self/fd/%d", fd);
    TRY(system_result(fstat(fd, &node->status)));
    const struct map_slot *noted =
        copy->mending ? map_find(&copy->lifts, node->status.st_ino) : NULL;
    if (noted && lifted_mode((mode_t)noted->number) == node->status.st_mode) {
        node->status.st_mode = (mode_t)noted->number;
        node->lifted = true;
    }
    return 0;
}

int node_open_root(struct copy *copy, struct node *root)
{
    return adopt(copy, fcntl(copy->options.directory, F_DUPFD_CLOEXEC, 0), true, root);
}

static int open_quietly(int directory, const char *name, int flags)
{
    int fd = openat(directory, name, flags | O_NOATIME);
    return fd < 0 && errno == EPERM ? openat(directory, name, flags) : fd;
}

int node_open(struct node *directory, const char *name, uint32_t type, struct node *node)
{
    TRY(node_grant(directory, S_IXUSR));
    int fd = -1;
    if (S_ISREG(type) || S_ISDIR(type))
        fd = open_quietly(directory->fd, name,
                          READING | O_NOFOLLOW | (S_ISDIR(type) ? O_DIRECTORY : 0));
    bool readable = fd >= 0;
    if (!readable)
        fd = openat(directory->fd, name, O_PATH | O_NOFOLLOW | O_CLOEXEC);
    int result = adopt(directory->copy, fd, readable, node);
    if (result == 0 && !directory->is_staging &&
        is_mount_root(fd, &node->status, node->copy->device))
        result = -EXDEV;
    if (result < 0)
        node_close(node);
    return result;
}

int node_enter(struct node *directory, const char *name)
{
    AUTO_NODE inner = {0};
    TRY(node_open(directory, name, S_IFDIR, &inner));
    if (!S_ISDIR(inner.status.st_mode))
        return -ENOTDIR;
    struct node outer = *directory;
    *directory = inner;
    inner = outer;
    return 0;
}

int node_open_directory(struct copy *copy, struct slice path, struct node *directory)
{
    TRY(node_open_root(copy, directory));
    while (path.size)
        TRY(node_enter(directory, step_of(0, path_next(&path)).name));
    return 0;
}

int node_grant(struct node *node, mode_t wanted)
{
    const struct stat *status = &node->status;
    if (node->lifted || (status->st_mode & wanted) == wanted || node->copy->user == 0 ||
        status->st_uid != node->copy->user)
        return 0;
    TRY(lift_note(node->copy, status));
    TRY(system_result(chmod(node->path, lifted_mode(status->st_mode) & ALLPERMS)));
    node->lifted = true;
    return 0;
}

int node_settle(struct node *node)
{
    TRY(lower(node));
    return system_result(fstat(node->fd, &node->status));
}

bool node_has_moved(const struct node *node)
{
    struct stat now;
    return fstat(node->fd, &now) < 0 || now.st_size != node->status.st_size ||
           !timespec_equal(now.st_mtim, node->status.st_mtim);
}

int node_make_readable(struct node *node)
{
    if (node->readable)
        return 0;
    TRY(node_grant(node, S_IRUSR));
    AUTO_CLOSE int fd = open_quietly(AT_FDCWD, node->path, READING);
    TRY(system_result(fd));
    TRY(system_result(dup3(fd, node->fd, O_CLOEXEC)));
    node->readable = true;
    return 0;
}

int node_open_for_writing(struct node *node)
{
    TRY(node_grant(node, S_IWUSR));
    int fd = open(node->path, O_WRONLY | O_NONBLOCK | O_CLOEXEC);
    return fd < 0 ? last_error() : fd;
}

int list_quietly(int directory, io_name_fn each, void *context)
{
    int fd = open_quietly(directory, ".", READING | O_DIRECTORY);
    return fd < 0 ? last_error() : list_and_close(fd, each, context);
}

static int add_name(void *names, const char *name)
{
    put_bytes(names, slice_of(name, strlen(name) + 1));
    return buffer_status(names);
}

static int add_root_name(void *names, const char *name)
{
    return strcmp(name, SPECIAL_NAME) == 0 ? 0 : add_name(names, name);
}

int node_list(struct node *directory, bool is_root, struct buffer *names)
{
    TRY(node_grant(directory, S_IRUSR | S_IXUSR));
    return list_quietly(directory->fd, is_root ? add_root_name : add_name, names);
}

int node_target(const struct node *node, struct buffer *target)
{
    char text[PATH_MAX];
    ssize_t size = readlinkat(node->fd, "", text, sizeof text);
    TRY(system_result(size));
    return buffer_set(target, slice_of(text, (size_t)size));
}

/* Opening a node is what recognises it as lifted, and closing it lowers it. */
static int mend_below(struct node *directory, bool is_root)
{
    AUTO_BUFFER names = {0};
    int result = node_list(directory, is_root, &names);
    for (size_t at = 0; result == 0 && at < names.size;) {
        const char *name = (const char *)names.data + at;
        at += strlen(name) + 1;
        AUTO_NODE node = {0};
        if (node_open(directory, name, 0, &node) == 0 && S_ISDIR(node.status.st_mode))
            result = mend_below(&node, false);
    }
    return result < 0 && !is_local(directory->copy, result) ? result : 0;
}

int nodes_mend(struct copy *copy)
{
    if (copy->mending) {
        AUTO_NODE root = {0};
        TRY(node_open_root(copy, &root));
        TRY(mend_below(&root, true));
    }
    copy->mending = false;
    return lifts_clear(copy);
}
