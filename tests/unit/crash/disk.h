/*
 * A disk in memory behind `struct io`, which promises only what base/io.h does. It remembers what
 * has not been synced, so that a power cut can do its worst with it. For one thread.
 */
#pragma once

#include "base/array.h"
#include "base/io.h"
#include "support/random.h"

#define DISK_PATH_SIZE 96

enum disk_call {
    CALL_OPEN,
    CALL_READ,
    CALL_SIZE,
    CALL_LIST,
    CALL_SPACE,
    CALL_CREATE, /* this and the rest alter what a power cut can leave */
    CALL_WRITE,
    CALL_TRUNCATE,
    CALL_SYNC,
    CALL_MAKE_FOLDER,
    CALL_SYNC_FOLDER,
    CALL_RENAME,
    CALL_REMOVE,
};

const char *disk_call_name(enum disk_call call);

#define DISK_PRETEND 1 /* from a hook, for a sync: report success and do nothing */

/*
 * Runs before each call, and gives 0 or the negative errno that the call is to fail with. A failed
 * write leaves half of its bytes. A failed sync does as Linux does: the writes that it covered stay
 * readable, and no later sync stores them.
 */
struct disk_hook {
    int (*before)(void *context, enum disk_call call, const char *path);
    void *context;
};

struct disk_file;
struct disk_naming;

struct disk_name {
    char path[DISK_PATH_SIZE];
    struct disk_file *file;
};

struct disk_names ARRAY(struct disk_name);

struct disk {
    struct io io;
    struct disk_hook hook;
    bool busy; /* inside a call: any allocation now is the disk's own, and must not fail */

    struct ARRAY(struct disk_file *) files;
    struct disk_names names;
    struct disk_names durable_names;
    struct ARRAY(struct disk_naming) unsynced;
    struct disk_names open; /* by file number; with no file once closed */
};

#define AUTO_DISK CLEANUP(disk_free) struct disk

struct disk *disk_new(void);
void disk_free(struct disk **disk);

/* What the next process finds if this one is killed now: nothing is lost, nor made durable. */
struct disk *disk_after_kill(const struct disk *disk);

/*
 * What it finds after a power cut. Each unsynced write is kept, dropped or torn, in any order, and
 * may leave zeroes or noise. Each unsynced truncation, creation, rename or removal may be
 * forgotten.
 */
struct disk *disk_after_cut(const struct disk *disk, struct random *random);

size_t disk_open_files(const struct disk *disk);

/* Whether these bytes are in a file that is there, or that a power cut could bring back. */
bool disk_search(const struct disk *disk, struct slice bytes);
