/* Open files. An unbroken run of changes through one handle is one version. */
#pragma once

#include "volume/volume.h"

struct handle {
    uint64_t line;
    uint64_t ino;
    uint64_t moment; /* PRESENT for a live file */
    int flags;       /* of open(2) */
    struct actor opener;
    _Atomic bool stale;    /* the file has changed behind the kernel's back */
    _Atomic uint64_t base; /* the moment before it emptied the file, or 0 */
    uint64_t version;      /* the one that it is making, or 0; under the store's write lock */
    struct handle *next;
};

/* `wanted` gives the first five fields. */
int handle_open(struct volume *volume, const struct handle *wanted, struct handle **handle);
void handle_close(struct volume *volume, struct handle *handle);

/*
 * Sets the version of `inode` for a change that the edit makes through `handle`. With no handle, a
 * process that has the file open for writing acts through that one; otherwise a new version starts.
 */
void handle_set_version(struct volume *volume, struct handle *handle, const struct edit *edit,
                        struct inode *inode);

/* What an open file can see: the inode at `moment`, and at `base` unless that is 0. */
struct opening {
    uint64_t line;
    uint64_t ino;
    uint64_t moment;
    uint64_t base;
    bool writable;
    bool mappable; /* it may have a shared, writable mapping */
};

struct openings ARRAY(struct opening);

/* Appends one for each handle. */
int handles_list(struct volume *volume, struct openings *openings);

void handles_mark_stale(struct volume *volume, uint64_t line, uint64_t ino);
void handles_free(struct volume *volume);
