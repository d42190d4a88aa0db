/* The content of one file of the simulated disk: what reads see, and what a power cut can leave. */
#pragma once

#include "base/array.h"
#include "support/random.h"

/* A write, or with no bytes a truncation to `offset`. */
struct unsynced {
    uint64_t offset;
    struct buffer bytes;
};

struct disk_file {
    bool is_folder;
    struct buffer cached;
    struct buffer durable;
    struct ARRAY(struct unsynced) unsynced;
};

/* What becomes of one unsynced step in a power cut, as chances out of 100. */
struct luck {
    struct random *random;
    unsigned loss;
    unsigned tear;
};

static inline bool luck_strikes(const struct luck *luck, unsigned chance)
{
    return random_below(luck->random, 100) < chance;
}

void file_free(struct disk_file *file);
void file_write(struct disk_file *file, uint64_t offset, struct slice bytes);
void file_truncate(struct disk_file *file, uint64_t size);
void file_sync(struct disk_file *file);
void file_fail_sync(struct disk_file *file);

/* Both fill in an empty file. */
void file_copy(struct disk_file *copy, const struct disk_file *file);
void file_cut(struct disk_file *remains, const struct disk_file *file, const struct luck *luck);
