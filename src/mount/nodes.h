/*
 * The ids by which the kernel knows places. A live file of the main line is known by its inode
 * number, which costs no memory and lasts across mounts. Any other place has an entry here for as
 * long as the kernel holds it.
 */
#pragma once

#include "base/map.h"
#include "volume/place.h"

/* All zeroes is empty. */
struct nodes {
    pthread_mutex_t lock;
    struct map by_id;
    struct map generations; /* by id; 0 for most */
    uint64_t epoch;
};

struct ids ARRAY(uint64_t);

void nodes_free(struct nodes *nodes);

/* -ESTALE for an id from an earlier mount. The place's name lasts as long as the id. */
int nodes_place(struct nodes *nodes, uint64_t id, struct place *place);

/* Counts one more reference of the kernel's to what it found as `name` in `parent`. */
int nodes_acquire(struct nodes *nodes, uint64_t parent, struct slice name,
                  const struct found *found, uint64_t *id);
void nodes_release(struct nodes *nodes, uint64_t id, uint64_t count);

/* The id of a live file, or 0 if the kernel cannot know it. */
uint64_t nodes_find_live(struct nodes *nodes, uint64_t line, uint64_t ino);

/* A new generation makes the kernel take a live directory for another than the one that it knows.
 */
int nodes_renew(struct nodes *nodes, uint64_t id);
uint64_t nodes_generation(struct nodes *nodes, uint64_t id);

/* Lists the ids of the past, and gives it new ones from now on. */
int nodes_retire_past(struct nodes *nodes, struct ids *ids);
