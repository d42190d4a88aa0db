#include "crash/faults.h"

#include <stdio.h>
#include <sys/uio.h>

static struct fault *armed;
static struct disk *armed_disk;
static long held;

static bool strikes(const char *call, const char *path)
{
    size_t number = armed->calls++;
    if (number == armed->point)
        snprintf(armed->struck, sizeof armed->struck, "%s %s", call, path);
    return number == armed->point || (armed->lasting && number > armed->point);
}

static int file_fault(const char *call, const char *path, bool needs_room)
{
    if (!armed || armed->kind == FAULT_MEMORY || (armed->kind == FAULT_FULL && !needs_room))
        return 0;
    if (!strikes(call, path))
        return 0;
    return armed->kind == FAULT_IO ? -EIO : -ENOSPC;
}

static int before_call(void *context, enum disk_call call, const char *path)
{
    return file_fault(disk_call_name(call), path,
                      call >= CALL_CREATE && call != CALL_TRUNCATE && call != CALL_REMOVE);
}

void fault_arm(struct fault *fault, struct rig *rig)
{
    armed = fault;
    armed_disk = rig->disk;
    armed_disk->hook.before = before_call;
}

void fault_disarm(void)
{
    armed = NULL;
}

long allocations_held(void)
{
    return held;
}

static bool memory_fails(const char *call)
{
    bool fails = armed && armed->kind == FAULT_MEMORY && !armed_disk->busy && strikes(call, "");
    if (fails)
        errno = ENOMEM;
    return fails;
}

static void *count(const void *old, void *block)
{
    held += block && !old;
    return block;
}

#define WRAP_ALLOCATION(name, old, parameters, arguments)                                          \
    void *__real_##name parameters;                                                                \
    void *__wrap_##name parameters                                                                 \
    {                                                                                              \
        return memory_fails(#name) ? NULL : count(old, __real_##name arguments);                   \
    }

WRAP_ALLOCATION(malloc, NULL, (size_t size), (size))
WRAP_ALLOCATION(calloc, NULL, (size_t items, size_t size), (items, size))
WRAP_ALLOCATION(realloc, old, (void *old, size_t size), (old, size))
WRAP_ALLOCATION(reallocarray, old, (void *old, size_t items, size_t size), (old, items, size))
WRAP_ALLOCATION(strdup, NULL, (const char *text), (text))
WRAP_ALLOCATION(strndup, NULL, (const char *text, size_t size), (text, size))

int __real_vasprintf(char **text, const char *format, va_list arguments);
int __wrap_vasprintf(char **text, const char *format, va_list arguments)
{
    int length = memory_fails("vasprintf") ? -1 : __real_vasprintf(text, format, arguments);
    held += length >= 0;
    return length;
}

void __real_free(void *block);
void __wrap_free(void *block)
{
    held -= block != NULL;
    __real_free(block);
}

#define WRAP_INDEX_CALL(type, name, parameters, arguments)                                         \
    type __real_##name parameters;                                                                 \
    type __wrap_##name parameters                                                                  \
    {                                                                                              \
        int fault = file_fault(#name, INDEX_FOLDER, true);                                         \
        if (fault == 0)                                                                            \
            return __real_##name arguments;                                                        \
        errno = -fault;                                                                            \
        return -1;                                                                                 \
    }

WRAP_INDEX_CALL(ssize_t, pwrite, (int fd, const void *data, size_t size, off_t offset),
                (fd, data, size, offset))
WRAP_INDEX_CALL(ssize_t, pwrite64, (int fd, const void *data, size_t size, off_t offset),
                (fd, data, size, offset))
WRAP_INDEX_CALL(ssize_t, writev, (int fd, const struct iovec *parts, int parts_count),
                (fd, parts, parts_count))
WRAP_INDEX_CALL(int, fdatasync, (int fd), (fd))
WRAP_INDEX_CALL(int, fsync, (int fd), (fd))
WRAP_INDEX_CALL(int, mkdir, (const char *path, mode_t mode), (path, mode))
WRAP_INDEX_CALL(int, renameat, (int from_folder, const char *from, int to_folder, const char *to),
                (from_folder, from, to_folder, to))
