/* What an audit does to whole files. */
#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>

#include "store/audit/state.h"

#define SECTOR_SIZE (4 * KIB)
#define COPY_STEP MIB
#define ASIDE_NAME_SIZE (sizeof ASIDE_FOLDER + PACK_PATH_SIZE + 16)

static bool is_unreadable(int result)
{
    return result == -EIO || result == -ENODATA || result == -EBADMSG || result == -EUCLEAN;
}

int read_what_is_there(struct io *io, int file, uint64_t offset, uint8_t *data, size_t size)
{
    int result = file < 0 ? -ENODATA : io->read(io, file, offset, data, size);
    if (!is_unreadable(result))
        return result;
    memset(data, 0, size);
    uint64_t end = 0;
    TRY(file < 0 ? 0 : io->size(io, file, &end));
    end = min_u64(end, offset + size);
    for (uint64_t at = offset, step = 0; at < end; at += step) {
        step = min_u64(end - at, SECTOR_SIZE - at % SECTOR_SIZE);
        result = io->read(io, file, at, data + (at - offset), step);
        if (!is_unreadable(result))
            TRY(result);
    }
    return 0;
}

static int forget_cached_file(void *folder, const char *name)
{
    AUTO_CLOSE int file =
        openat(*(int *)folder, name, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
    if (file >= 0)
        posix_fadvise(file, 0, 0, POSIX_FADV_DONTNEED);
    return 0;
}

void forget_cached_files(int store_folder)
{
    const char *const names[] = {LOG_FOLDER, SPARE_FOLDER, PACK_FOLDER};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        AUTO_CLOSE int folder = openat(store_folder, names[i], O_RDONLY | O_DIRECTORY | O_CLOEXEC);
        if (folder >= 0)
            list_folder(folder, ".", forget_cached_file, &folder);
    }
}

int copy_store_file(int from_folder, const char *from, int to_folder, const char *to)
{
    struct disk_io disk = disk_io_at(from_folder);
    AUTO_CLOSE int source = disk.io.open(&disk.io, from, IO_READ);
    TRY(source);
    uint64_t size = 0;
    TRY(disk.io.size(&disk.io, source, &size));
    AUTO_CLOSE int target = openat(to_folder, to, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    TRY(system_result(target));
    AUTO_FREE uint8_t *bytes = malloc(COPY_STEP);
    if (!bytes)
        return -ENOMEM;
    for (uint64_t at = 0; at < size; at += COPY_STEP) {
        size_t step = min_u64(size - at, COPY_STEP);
        TRY(read_what_is_there(&disk.io, source, at, bytes, step));
        TRY(write_exactly(target, at, slice_of(bytes, step)));
    }
    return 0;
}

static void name_aside(const char *file, unsigned number, char name[ASIDE_NAME_SIZE])
{
    snprintf(name, ASIDE_NAME_SIZE, ASIDE_FOLDER "/%s.%u", file, number);
    for (char *slash = NULL; (slash = strchr(name + sizeof ASIDE_FOLDER, '/'));)
        *slash = '-';
}

int set_aside(int store_folder, const char *file)
{
    struct stat original;
    if (fstatat(store_folder, file, &original, AT_SYMLINK_NOFOLLOW) < 0)
        return errno == ENOENT ? 0 : last_error();
    struct disk_io disk = disk_io_at(store_folder);
    TRY(format_ensure_folder(&disk.io, ASIDE_FOLDER));
    char name[ASIDE_NAME_SIZE];
    for (unsigned number = 1;; number++) {
        name_aside(file, number, name);
        struct stat taken;
        if (fstatat(store_folder, name, &taken, AT_SYMLINK_NOFOLLOW) < 0)
            break;
        if (taken.st_ino == original.st_ino)
            return 0;
    }
    /* A link takes no room, but not every file system has them. */
    if (linkat(store_folder, file, store_folder, name, 0) < 0) {
        TRY(copy_store_file(store_folder, file, store_folder, name));
        TRY(system_result(syncfs(store_folder)));
    }
    return disk.io.sync_folder(&disk.io, ASIDE_FOLDER);
}
