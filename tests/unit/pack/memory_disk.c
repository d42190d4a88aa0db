#include "memory_disk.h"

#include <stdio.h>

#include "support/unit.h"

#define DISK(io) ((struct memory_disk *)(io))

static int count_call(struct memory_disk *disk)
{
    disk->calls++;
    bool fails = disk->calls == disk->fail_at ||
                 (disk->stays_failed && disk->fail_at && disk->calls > disk->fail_at);
    return fails ? disk->failure : 0;
}

static struct memory_name *name_of(struct memory_disk *disk, const char *path)
{
    for (size_t i = 0; i < disk->names.count; i++) {
        if (strcmp(disk->names.items[i].path, path) == 0)
            return &disk->names.items[i];
    }
    struct memory_name name = {.now = -1, .synced = -1};
    snprintf(name.path, sizeof name.path, "%s", path);
    assert_ok(array_push(&disk->names, name));
    return &disk->names.items[disk->names.count - 1];
}

/* The last part of the path if it is directly in the folder, or NULL. */
static const char *within(const char *path, const char *folder)
{
    const char *slash = strrchr(path, '/');
    if (!slash)
        return strcmp(folder, ".") == 0 ? path : NULL;
    return slice_is(slice_of(path, (size_t)(slash - path)), folder) ? slash + 1 : NULL;
}

static uint64_t used(const struct memory_disk *disk)
{
    uint64_t bytes = 0;
    for (size_t i = 0; i < disk->files.count; i++)
        bytes += disk->files.items[i].opened ? disk->files.items[i].now.size : 0;
    for (size_t i = 0; i < disk->names.count; i++) {
        int file = disk->names.items[i].now;
        if (file >= 0 && !disk->files.items[file].opened)
            bytes += disk->files.items[file].now.size;
    }
    return bytes;
}

static int disk_open(struct io *io, const char *path, enum io_mode mode)
{
    struct memory_disk *disk = DISK(io);
    LOCKED(&disk->lock);
    struct memory_name *name = name_of(disk, path);
    if (name->now < 0) {
        TRY(mode == IO_CREATE ? count_call(disk) : -ENOENT);
        name->now = (int)disk->files.count;
        TRY(array_push(&disk->files, (struct memory_file){0}));
    }
    disk->files.items[name->now].opened++;
    return name->now;
}

static void disk_close(struct io *io, int file)
{
    LOCKED(&DISK(io)->lock);
    DISK(io)->files.items[file].opened--;
}

static int disk_read(struct io *io, int file, uint64_t offset, void *data, size_t size)
{
    LOCKED(&DISK(io)->lock);
    const struct buffer *content = &DISK(io)->files.items[file].now;
    if (offset > content->size || size > content->size - offset)
        return -ENODATA;
    const struct memory_file *read = &DISK(io)->files.items[file];
    if (offset < read->bad_to && offset + size > read->bad_from)
        return -EIO;
    slice_copy(data, slice_of(slice_after(buffer_slice(content), offset).data, size));
    return 0;
}

static int resize(struct memory_disk *disk, struct buffer *content, uint64_t size)
{
    if (size <= content->size) {
        content->size = size;
        return 0;
    }
    size_t more = size - content->size;
    if (disk->capacity && used(disk) + more > disk->capacity)
        return -ENOSPC;
    memset(buffer_extend(content, more), 0, more);
    return 0;
}

static int disk_write(struct io *io, int file, uint64_t offset, const struct slice *parts,
                      size_t count)
{
    struct memory_disk *disk = DISK(io);
    LOCKED(&disk->lock);
    TRY(count_call(disk));
    struct buffer *content = &disk->files.items[file].now;
    for (size_t i = 0; i < count; offset += parts[i++].size) {
        TRY(resize(disk, content, max_u64(content->size, offset + parts[i].size)));
        slice_copy(content->data + offset, parts[i]);
    }
    for (size_t i = 0; disk->garble && i < disk->names.count; i++) {
        if (disk->names.items[i].now == file && strstr(disk->names.items[i].path, disk->garble)) {
            content->data[offset - 1] ^= 1;
            disk->garble = NULL;
        }
    }
    return 0;
}

static int disk_size(struct io *io, int file, uint64_t *size)
{
    LOCKED(&DISK(io)->lock);
    *size = DISK(io)->files.items[file].now.size;
    return 0;
}

static int disk_truncate(struct io *io, int file, uint64_t size)
{
    LOCKED(&DISK(io)->lock);
    TRY(count_call(DISK(io)));
    return resize(DISK(io), &DISK(io)->files.items[file].now, size);
}

static int disk_sync(struct io *io, int file)
{
    LOCKED(&DISK(io)->lock);
    TRY(count_call(DISK(io)));
    struct memory_file *content = &DISK(io)->files.items[file];
    return buffer_set(&content->synced, buffer_slice(&content->now));
}

static void disk_start_sync(struct io *io, int file, uint64_t offset, uint64_t size)
{
}

static int disk_make_folder(struct io *io, const char *path)
{
    return 0;
}

static int disk_sync_folder(struct io *io, const char *path)
{
    struct memory_disk *disk = DISK(io);
    LOCKED(&disk->lock);
    TRY(count_call(disk));
    for (size_t i = 0; i < disk->names.count; i++) {
        if (within(disk->names.items[i].path, path))
            disk->names.items[i].synced = disk->names.items[i].now;
    }
    return 0;
}

static int disk_list(struct io *io, const char *path, io_name_fn each, void *context)
{
    struct memory_disk *disk = DISK(io);
    LOCKED(&disk->lock);
    for (size_t i = 0; i < disk->names.count; i++) {
        const char *name = within(disk->names.items[i].path, path);
        if (name && disk->names.items[i].now >= 0)
            TRY(each(context, name));
    }
    return 0;
}

static int disk_rename(struct io *io, const char *from, const char *to)
{
    struct memory_disk *disk = DISK(io);
    LOCKED(&disk->lock);
    int file = name_of(disk, from)->now;
    TRY(file < 0 ? -ENOENT : count_call(disk));
    name_of(disk, to)->now = file;
    name_of(disk, from)->now = -1;
    return 0;
}

static int disk_remove(struct io *io, const char *path)
{
    struct memory_disk *disk = DISK(io);
    LOCKED(&disk->lock);
    TRY(name_of(disk, path)->now < 0 ? -ENOENT : count_call(disk));
    name_of(disk, path)->now = -1;
    return 0;
}

static int disk_space(struct io *io, struct statvfs *space)
{
    *space = (struct statvfs){.f_frsize = MIB, .f_blocks = MIB, .f_bavail = MIB, .f_bfree = MIB};
    return 0;
}

void memory_disk_init(struct memory_disk *disk)
{
    *disk = (struct memory_disk){
        .io = {disk_open, disk_close, disk_read, disk_write, disk_size, disk_truncate, disk_sync,
               disk_start_sync, disk_make_folder, disk_sync_folder, disk_list, disk_rename,
               disk_remove, disk_space},
        .lock = PTHREAD_MUTEX_INITIALIZER,
    };
}

void memory_disk_free(struct memory_disk *disk)
{
    for (size_t i = 0; i < disk->files.count; i++) {
        assert_int_equal(disk->files.items[i].opened, 0);
        buffer_free(&disk->files.items[i].now);
        buffer_free(&disk->files.items[i].synced);
    }
    free(disk->files.items);
    free(disk->names.items);
}

void memory_disk_cut_power(struct memory_disk *disk, struct random *random)
{
    for (size_t i = 0; i < disk->names.count; i++) {
        struct memory_name *name = &disk->names.items[i];
        name->now = name->synced = random_below(random, 2) ? name->now : name->synced;
    }
    for (size_t i = 0; i < disk->files.count; i++) {
        struct memory_file *file = &disk->files.items[i];
        uint64_t fate = random_below(random, 3);
        if (fate == 0)
            assert_ok(buffer_set(&file->now, buffer_slice(&file->synced)));
        if (fate == 1 && file->now.size > file->synced.size)
            file->now.size -= random_below(random, file->now.size - file->synced.size);
        assert_ok(buffer_set(&file->synced, buffer_slice(&file->now)));
    }
    disk->fail_at = 0;
}

uint64_t memory_disk_used(struct memory_disk *disk)
{
    LOCKED(&disk->lock);
    return used(disk);
}

struct memory_name *memory_disk_find(struct memory_disk *disk, const char *part, size_t index)
{
    LOCKED(&disk->lock);
    for (size_t i = 0; i < disk->names.count; i++) {
        struct memory_name *name = &disk->names.items[i];
        if (name->now >= 0 && strstr(name->path, part) && index-- == 0)
            return name;
    }
    return NULL;
}

size_t memory_disk_count(struct memory_disk *disk, const char *part)
{
    size_t count = 0;
    while (memory_disk_find(disk, part, count))
        count++;
    return count;
}
