/*
 * The files of the log, and a bounded cache of their descriptors. A segment is named after the
 * position of its first byte, and no record spans two. Any thread may call any function.
 */
#pragma once

#include "base/array.h"
#include "base/io.h"

#define SEGMENT_PATH_SIZE 32
#define SECTOR_SIZE (4 * KIB) /* what a disk fails to read, at the least */
#define NO_SEGMENT UINT64_MAX

struct segment {
    uint64_t start;
    int file; /* -1 while it is not open */
    unsigned users;
    bool removed; /* its files are gone, and it goes with its last user */
    uint64_t last_use;
};

struct segments {
    struct io *io;
    enum io_mode mode;
    pthread_mutex_t lock;
    struct ARRAY(struct segment *) all; /* by start */
    size_t open_count;
    uint64_t uses;
};

/* Lists the segments, also those of which only the spare file is left. */
int segments_load(struct segments *segments, struct io *io, enum io_mode mode);
void segments_free(struct segments *segments);

void segment_path(const char *folder, uint64_t start, char path[SEGMENT_PATH_SIZE]);

/* The start of the last segment that starts at or before `position`, or NO_SEGMENT. */
uint64_t segments_start_of(struct segments *segments, uint64_t position);

/* The start of the first segment that starts after `position`, or NO_SEGMENT. */
uint64_t segments_start_after(struct segments *segments, uint64_t position);

/* The first of those two that there is. */
uint64_t segments_start_from(struct segments *segments, uint64_t position);

/* Opens the segment that would hold `position`, until segments_release. -ENOENT if it is gone. */
int segments_acquire(struct segments *segments, uint64_t position, struct segment **segment);
void segments_release(struct segments *segments, struct segment *segment);

/* Makes an empty segment, and acquires it. No segment may start after it. */
int segments_create(struct segments *segments, uint64_t start, struct segment **segment);

/* Removes the files of a segment, which stays readable while it is acquired. Sync the folders. */
int segments_remove(struct segments *segments, uint64_t start);

/* The position after the last byte that the segment at `start` has on disk. */
int segments_end_of(struct segments *segments, uint64_t start, uint64_t *end);

/* -ENODATA if the bytes are not all there. */
int segments_read(struct segments *segments, uint64_t position, void *data, size_t size);
