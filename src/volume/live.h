/*
 * The system calls that change a line's present. Each makes one change, or none. They check that
 * the tree stays sound, but leave permissions to the kernel. Each gives back the state that it
 * left.
 */
#pragma once

#include <sys/stat.h>

#include "volume/handle.h"

/* Who acts, and where. */
struct act {
    struct volume *volume;
    const struct caller *caller;
    uint64_t line;
};

static inline int act_begin(const struct act *act, struct edit *edit, enum op op)
{
    return volume_edit(act->volume, edit, act->line, op, act->caller);
}

/* Names: volume/live_names.c. */

struct making {
    uint32_t mode; /* before the umask */
    uint64_t device;
    struct slice target; /* of a symlink */
};

int live_make(const struct act *act, uint64_t directory, struct slice name,
              const struct making *making, struct inode *made);

int live_link(const struct act *act, uint64_t ino, uint64_t directory, struct slice name,
              struct inode *linked);

/* An inode at some moment of some line. */
struct source {
    uint64_t line;
    uint64_t ino;
    uint64_t moment;
};

/* Gives an old version a name, as a new file that shares its data. This checks permission. */
int live_revive(const struct act *act, struct source source, uint64_t directory, struct slice name,
                struct inode *made);

int live_remove(const struct act *act, uint64_t directory, struct slice name, bool is_directory);

/* `flags` are those of renameat2. */
int live_rename(const struct act *act, uint64_t from_directory, struct slice from_name,
                uint64_t to_directory, struct slice to_name, unsigned flags);

/* Content: volume/live_content.c. */

#define AT_END UINT64_MAX /* as an offset */

struct outcome {
    uint64_t offset;
    uint64_t length;
    bool mode_changed; /* set-uid or set-gid was cleared */
};

/* Blocks that the file already has there, or had before the handle emptied it, are not stored
 * again. */
int live_write(const struct act *act, struct handle *handle, uint64_t offset, struct slice data,
               struct outcome *outcome);

/* `mode` is that of fallocate. No space is set aside: a write can still find the disk full. */
int live_allocate(const struct act *act, struct handle *handle, int mode, uint64_t offset,
                  uint64_t length, struct outcome *outcome);

/* Shares data. It may copy less than `length`. */
int live_copy(const struct act *act, struct source source, uint64_t source_offset,
              struct handle *handle, uint64_t offset, uint64_t length, struct outcome *outcome);

/* Attributes: volume/live_attributes.c. */

enum {
    SET_MODE = 1,
    SET_UID = 2,
    SET_GID = 4,
    SET_SIZE = 8,
    SET_ATIME = 16,
    SET_MTIME = 32,
};

/*
 * Sets the fields of `wanted` that `fields` names; a time may be UTIME_NOW. With no fields it only
 * clears set-uid and set-gid. `handle` may be NULL.
 */
int live_set(const struct act *act, uint64_t ino, struct handle *handle, unsigned fields,
             const struct stat *wanted, struct inode *result);

/* A NULL value removes. `flags` are those of setxattr. */
int live_set_attribute(const struct act *act, uint64_t ino, struct slice name,
                       const struct slice *value, int flags);

#define CAPABILITY_NAME slice_text("security.capability")

/* For volume/live_content.c: takes from a file the privileges that it loses when it is written. */
int live_disarm(const struct act *act, struct edit *edit, struct inode *inode);
