/*
 * The one interface through which a store's log and format reach the disk. Tests replace it to cut
 * the power, fill the disk and fail calls. Paths are relative to the store's folder, which is ".".
 * Every call may come from any thread.
 */
#pragma once

#include <stdint.h>
#include <sys/statvfs.h>

#include "base/bytes.h"

enum io_mode {
    IO_READ,
    IO_WRITE,  /* and read */
    IO_CREATE, /* as IO_WRITE, making the file if it is absent */
};

typedef int (*io_name_fn)(void *context, const char *name);

struct io {
    /* Returns a file number, or a negative errno. Files are private to their owner. */
    int (*open)(struct io *io, const char *path, enum io_mode mode);
    void (*close)(struct io *io, int file);
    /* Reads exactly `size` bytes; -ENODATA if the file ends first. */
    int (*read)(struct io *io, int file, uint64_t offset, void *data, size_t size);
    /* Writes all the parts, one after another. After a failure any of it may have been written. */
    int (*write)(struct io *io, int file, uint64_t offset, const struct slice *parts, size_t count);
    int (*size)(struct io *io, int file, uint64_t *size);
    int (*truncate)(struct io *io, int file, uint64_t size);
    /* Makes the file's content and size durable, but not its name. */
    int (*sync)(struct io *io, int file);
    /* A hint to start writing the range to the disk. It promises nothing. */
    void (*start_sync)(struct io *io, int file, uint64_t offset, uint64_t size);

    int (*make_folder)(struct io *io, const char *path);
    /* Makes the creations, renames and removals in a folder durable. */
    int (*sync_folder)(struct io *io, const char *path);
    /* Calls `each` for every name but . and .., and stops at its first negative result. */
    int (*list)(struct io *io, const char *path, io_name_fn each, void *context);
    int (*rename)(struct io *io, const char *from, const char *to);
    int (*remove)(struct io *io, const char *path);
    int (*space)(struct io *io, struct statvfs *space);
};

/* The real disk, under an open folder. */
struct disk_io {
    struct io io;
    int folder; /* borrowed */
};

struct disk_io disk_io_at(int folder);

/* Reads a whole file into `content`; -EFBIG if it has more than `limit` bytes. */
int io_read_file(struct io *io, const char *path, uint64_t limit, struct buffer *content);

/* Calls `each` for every name but . and .. in `path` under `folder`, following no last symlink. */
int list_folder(int folder, const char *path, io_name_fn each, void *context);

/* The same for an open folder, whose descriptor it takes over. */
int list_and_close(int fd, io_name_fn each, void *context);

/* pread and pwrite of exactly `size` bytes; a read gives -ENODATA if the file ends first. */
int read_exactly(int fd, uint64_t offset, void *data, size_t size);
int write_exactly(int fd, uint64_t offset, struct slice bytes);
