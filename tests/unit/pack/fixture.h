/* A store on a disk in memory, and a record of what each of its changes must read as. */
#pragma once

#include "memory_disk.h"
#include "store/edit.h"
#include "store/packing.h"
#include "store/rewrite.h"
#include "support/unit.h"

#define FILE_COUNT 6

/* What a file held just after a change. */
struct state {
    uint64_t change;
    uint64_t ino;
    uint64_t content; /* hashes */
    uint64_t facts;
};

struct fixture {
    char folder[64]; /* a real one, for the index */
    struct memory_disk disk;
    struct store_options options;
    struct store *store;
    struct random random;
    struct buffer files[FILE_COUNT]; /* file i has the inode number ino_of(i) */
    struct ARRAY(struct state) states;
};

#define AUTO_FIXTURE CLEANUP(fixture_free) struct fixture

static inline uint64_t ino_of(size_t file)
{
    return 100 + file;
}

void fixture_init(struct fixture *fixture, uint64_t seed, uint64_t segment_size);
void fixture_free(struct fixture *fixture);
void fixture_close(struct fixture *fixture);
void fixture_reopen(struct fixture *fixture, bool without_index);

/* Each is one change. Writing with `last` also cuts the file off after the data. */
void write_file(struct fixture *fixture, size_t file, uint64_t offset, struct slice data,
                bool last);
void write_noise(struct fixture *fixture, size_t file, uint64_t offset, size_t size);
void share_file(struct fixture *fixture, size_t from, size_t to);

/* Overwrites, appends, insertions, copies and notes, of at most about `size` bytes. */
void make_changes(struct fixture *fixture, size_t count, size_t size);

void pack_all(struct fixture *fixture);

/* 0 if the reader shows that content; the error of reading if there is one. Wrong bytes fail. */
int check_state(struct reader *reader, struct state state);

/* Every change from `first` on reads as it was made. */
void check_history(struct fixture *fixture, uint64_t first);

/* A rewrite that folds all history before `moment` into that change. */
struct folding {
    struct store *store;
    uint64_t moment;
    struct rewrite rewrite;
};

void folding_init(struct folding *folding, struct store *store, uint64_t moment);

/* Whether any file of the disk has these bytes, as they are or in a compressed frame. */
bool disk_holds(struct fixture *fixture, struct slice bytes);

/* The number of faults that verifying reports; `lost` counts those that lost something. */
size_t count_faults(struct fixture *fixture, bool mend, size_t *lost);
