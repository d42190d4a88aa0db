#include "base/io.h"

#include <assert.h>
#include <dirent.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/uio.h>

#include "base/error.h"

int read_exactly(int fd, uint64_t offset, void *data, size_t size)
{
    for (size_t done = 0; done < size;) {
        ssize_t got = pread(fd, (uint8_t *)data + done, size - done, (off_t)(offset + done));
        if (got == 0)
            return -ENODATA;
        if (got < 0 && errno != EINTR)
            return last_error();
        done += got > 0 ? (size_t)got : 0;
    }
    return 0;
}

int write_exactly(int fd, uint64_t offset, struct slice bytes)
{
    for (size_t done = 0; done < bytes.size;) {
        ssize_t put = pwrite(fd, bytes.data + done, bytes.size - done, (off_t)(offset + done));
        if (put < 0 && errno != EINTR)
            return last_error();
        done += put > 0 ? (size_t)put : 0;
    }
    return 0;
}

int list_and_close(int fd, io_name_fn each, void *context)
{
    DIR *stream = fdopendir(fd);
    if (!stream) {
        close(fd);
        return -ENOMEM;
    }
    int result = 0;
    while (result >= 0) {
        errno = 0;
        const struct dirent *entry = readdir(stream);
        if (!entry) {
            result = -errno;
            break;
        }
        if (strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0)
            result = each(context, entry->d_name);
    }
    closedir(stream);
    return result;
}

int list_folder(int folder, const char *path, io_name_fn each, void *context)
{
    int fd = openat(folder, path, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
    return fd < 0 ? last_error() : list_and_close(fd, each, context);
}

int io_read_file(struct io *io, const char *path, uint64_t limit, struct buffer *content)
{
    int file = io->open(io, path, IO_READ);
    TRY(file);
    uint64_t size = 0;
    int result = io->size(io, file, &size);
    buffer_clear(content);
    if (result == 0 && size > limit)
        result = -EFBIG;
    if (result == 0 && !buffer_extend(content, size))
        result = -ENOMEM;
    if (result == 0)
        result = io->read(io, file, 0, content->data, size);
    io->close(io, file);
    return result;
}

static int folder_of(struct io *io)
{
    return ((struct disk_io *)io)->folder;
}

static int disk_open(struct io *io, const char *path, enum io_mode mode)
{
    int flags = mode == IO_READ ? O_RDONLY : mode == IO_WRITE ? O_RDWR : O_RDWR | O_CREAT;
    flags |= O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK;
    int fd = openat(folder_of(io), path, flags | O_NOATIME, 0600);
    if (fd < 0 && errno == EPERM)
        fd = openat(folder_of(io), path, flags, 0600);
    return fd < 0 ? last_error() : fd;
}

static void disk_close(struct io *io, int file)
{
    close(file);
}

static int disk_read(struct io *io, int file, uint64_t offset, void *data, size_t size)
{
    return read_exactly(file, offset, data, size);
}

static int disk_write(struct io *io, int file, uint64_t offset, const struct slice *parts,
                      size_t count)
{
    struct iovec vector[4];
    assert(count <= COUNT_OF(vector));
    for (size_t i = 0; i < count; i++)
        vector[i] = (struct iovec){(void *)parts[i].data, parts[i].size};
    ssize_t put = pwritev(file, vector, (int)count, (off_t)offset);
    if (put < 0 && errno != EINTR)
        return last_error();

    size_t done = put > 0 ? (size_t)put : 0;
    for (size_t i = 0; i < count; i++) {
        size_t skip = min_u64(done, parts[i].size);
        TRY(write_exactly(file, offset + skip, slice_after(parts[i], skip)));
        offset += parts[i].size;
        done -= skip;
    }
    return 0;
}

static int disk_size(struct io *io, int file, uint64_t *size)
{
    struct stat status;
    TRY(system_result(fstat(file, &status)));
    *size = (uint64_t)status.st_size;
    return 0;
}

static int disk_truncate(struct io *io, int file, uint64_t size)
{
    return system_result(ftruncate(file, (off_t)size));
}

static int disk_sync(struct io *io, int file)
{
    return system_result(fdatasync(file));
}

static void disk_start_sync(struct io *io, int file, uint64_t offset, uint64_t size)
{
    /* Without a WAIT flag this consumes no error: the next sync still reports it. */
    sync_file_range(file, (off_t)offset, (off_t)size, SYNC_FILE_RANGE_WRITE);
}

static int disk_make_folder(struct io *io, const char *path)
{
    return system_result(mkdirat(folder_of(io), path, 0700));
}

static int disk_sync_folder(struct io *io, const char *path)
{
    AUTO_CLOSE int fd = openat(folder_of(io), path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    return system_result(fd < 0 ? fd : fsync(fd));
}

static int disk_list(struct io *io, const char *path, io_name_fn each, void *context)
{
    return list_folder(folder_of(io), path, each, context);
}

static int disk_rename(struct io *io, const char *from, const char *to)
{
    return system_result(renameat(folder_of(io), from, folder_of(io), to));
}

static int disk_remove(struct io *io, const char *path)
{
    return system_result(unlinkat(folder_of(io), path, 0));
}

static int disk_space(struct io *io, struct statvfs *space)
{
    return system_result(fstatvfs(folder_of(io), space));
}

struct disk_io disk_io_at(int folder)
{
    const struct io calls = {
        .open = disk_open,
        .close = disk_close,
        .read = disk_read,
        .write = disk_write,
        .size = disk_size,
        .truncate = disk_truncate,
        .sync = disk_sync,
        .start_sync = disk_start_sync,
        .make_folder = disk_make_folder,
        .sync_folder = disk_sync_folder,
        .list = disk_list,
        .rename = disk_rename,
        .remove = disk_remove,
        .space = disk_space,
    };
    return (struct disk_io){.io = calls, .folder = folder};
}
