/* A disk in memory, which can lose power, fail a call and fill up. */
#pragma once

#include "base/array.h"
#include "base/io.h"
#include "support/random.h"

struct memory_file {
    struct buffer now;
    struct buffer synced;
    unsigned opened;
    uint64_t bad_from; /* reading any of these bytes fails */
    uint64_t bad_to;
};

struct memory_name {
    char path[96];
    int now; /* a file, or -1 */
    int synced;
};

struct memory_disk {
    struct io io;
    pthread_mutex_t lock;
    struct ARRAY(struct memory_file) files;
    struct ARRAY(struct memory_name) names;

    uint64_t calls;     /* that change something */
    uint64_t fail_at;   /* that call fails, unless this is 0, */
    int failure;        /* with this, */
    bool stays_failed;  /* and maybe all later ones too */
    uint64_t capacity;  /* 0 for no limit */
    const char *garble; /* what is written to a file whose name has this is altered */
};

void memory_disk_init(struct memory_disk *disk);
void memory_disk_free(struct memory_disk *disk);

/* Each name and each file's unsynced content is kept, lost or torn. */
void memory_disk_cut_power(struct memory_disk *disk, struct random *random);

/* Of files that have a name or are open. */
uint64_t memory_disk_used(struct memory_disk *disk);

/* The name of the file at `index` among those whose path has `part`, or NULL. */
struct memory_name *memory_disk_find(struct memory_disk *disk, const char *part, size_t index);
size_t memory_disk_count(struct memory_disk *disk, const char *part);
