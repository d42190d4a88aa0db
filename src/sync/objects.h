/*
 * The names of a remote's objects, and which of its data is still there.
 *
 * Each pruning of a remote begins an epoch. An object's id starts with the epoch in which it was
 * written. All objects of the present epoch are whole; of the older ones, only the ranges in that
 * epoch's inventory remain.
 */
#pragma once

#include "base/array.h"
#include "store/record.h"

#define TRUNK_FOLDER "trunk/"
#define PART_FOLDER "changes/"
#define DATA_FOLDER "data/"

#define OBJECT_LIMIT BLOB_ELSEWHERE /* ids are below this */
#define EPOCH_LIMIT (UINT64_C(1) << 20)
#define LOST_OBJECT 0 /* stands for data that its machine could not read */
#define DATA_OBJECT_LIMIT RECORD_DATA_LIMIT

struct object_name {
    char text[48];
};

struct object_name entry_name(uint64_t number);
struct object_name part_name(uint64_t id);

/* An object of which pruning has blanked some is written anew, under a random edition. */
struct object_name data_name(uint64_t id, uint32_t edition);

/* 0 if it is not an entry's name. */
uint64_t entry_number_of(const char *name);

uint64_t object_new_id(uint64_t epoch);

/* How a piece refers to a data object. */
static inline struct blob object_blob(uint64_t id)
{
    return (struct blob){BLOB_ELSEWHERE | id, DATA_OBJECT_LIMIT};
}

static inline uint64_t blob_object(struct blob blob)
{
    return blob.address & ~BLOB_ELSEWHERE;
}

struct data_range {
    uint64_t object;
    uint32_t edition;
    uint32_t offset;
    uint32_t length;
};

/* All zeroes is that of a remote that was never pruned. */
struct inventory {
    uint64_t id; /* of the part that holds it */
    uint64_t epoch;
    struct ARRAY(struct data_range) ranges; /* in order, and apart */
};

#define AUTO_INVENTORY CLEANUP(inventory_free) struct inventory

void inventory_free(struct inventory *inventory);

/* Adds a range in any order. inventory_tidy then sorts and joins them. */
int inventory_add(struct inventory *inventory, uint64_t object, uint64_t offset, uint64_t length);
void inventory_tidy(struct inventory *inventory);

/* The index after the last range of the object that range `first` is of. */
size_t inventory_object_end(const struct inventory *inventory, size_t first);

/* Whether the remote has the range. If so, sets its edition. */
bool inventory_has(const struct inventory *inventory, struct data_range *range);

/* How many bytes of the object it lists. */
uint64_t inventory_held(const struct inventory *inventory, uint64_t object);

void put_inventory(struct buffer *buffer, const struct inventory *inventory);
int inventory_decode(struct slice bytes, struct inventory *inventory);
