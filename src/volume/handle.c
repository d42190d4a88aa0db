#include "volume/handle.h"

#include <fcntl.h>

static bool is_writable(const struct handle *handle)
{
    return (handle->flags & O_ACCMODE) != O_RDONLY;
}

int handle_open(struct volume *volume, const struct handle *wanted, struct handle **handle)
{
    AUTO_FREE struct handle *opened = malloc(sizeof *opened);
    if (!opened)
        return -ENOMEM;
    LOCKED(&volume->handle_lock);
    *opened = (struct handle){wanted->line,   wanted->ino,
                              wanted->moment, wanted->flags,
                              wanted->opener, .next = map_pointer(&volume->handles, wanted->ino)};
    TRY(map_put_pointer(&volume->handles, wanted->ino, opened));
    *handle = TAKE(opened);
    return 0;
}

void handle_close(struct volume *volume, struct handle *handle)
{
    LOCKED(&volume->handle_lock);
    struct map_slot *slot = map_find(&volume->handles, handle->ino);
    struct handle *before = slot->pointer;
    if (before != handle) {
        while (before->next != handle)
            before = before->next;
        before->next = handle->next;
    } else if (handle->next) {
        slot->pointer = handle->next;
    } else {
        map_remove(&volume->handles, handle->ino);
    }
    free(handle);
}

static void join(struct handle *handle, const struct edit *edit, struct inode *inode)
{
    if (!handle || handle->version != inode->version || !inode->version)
        inode->version = edit->change.number;
    if (handle)
        handle->version = inode->version;
}

void handle_set_version(struct volume *volume, struct handle *handle, const struct edit *edit,
                        struct inode *inode)
{
    if (handle) {
        join(handle, edit, inode);
        return;
    }
    LOCKED(&volume->handle_lock);
    for (struct handle *open = map_pointer(&volume->handles, inode->ino); open; open = open->next) {
        if (is_writable(open) && open->line == edit->change.line &&
            open->opener.pid == edit->change.actor.pid &&
            (!handle || open->version == inode->version))
            handle = open;
    }
    join(handle, edit, inode);
}

int handles_list(struct volume *volume, struct openings *openings)
{
    LOCKED(&volume->handle_lock);
    for (struct map_slot *slot = NULL; (slot = map_next(&volume->handles, slot));) {
        for (const struct handle *open = slot->pointer; open; open = open->next) {
            TRY(array_push(openings, (struct opening){open->line, open->ino, open->moment,
                                                      open->base, is_writable(open),
                                                      (open->flags & O_ACCMODE) == O_RDWR}));
        }
    }
    return 0;
}

void handles_mark_stale(struct volume *volume, uint64_t line, uint64_t ino)
{
    LOCKED(&volume->handle_lock);
    for (struct handle *open = map_pointer(&volume->handles, ino); open; open = open->next) {
        if (open->line == line)
            open->stale = true;
    }
}

void handles_free(struct volume *volume)
{
    for (struct map_slot *slot = NULL; (slot = map_next(&volume->handles, slot));) {
        for (struct handle *open = slot->pointer, *next = NULL; open; open = next) {
            next = open->next;
            free(open);
        }
    }
    map_free(&volume->handles);
}
