/*
 * Turns bytes into literals, storing equal content once. The bytes are cut into chunks where their
 * content says, a chunk is looked up by its BLAKE2b hash, and a hit is compared with the stored
 * bytes and extended both ways as far as they agree. So nothing rests on a hash.
 */
#pragma once

#include "store/pack/job.h"

struct dedupe {
    struct job *job;
    struct pack_writer *writer; /* of a pack that is on the draft */
    struct buffer open;         /* the literals that are not in a frame yet */
    uint64_t open_address;
    struct anchors anchors;
    struct literals held;
    uint64_t gear[256]; /* what each byte adds to a rolling hash */
};

/* The first in a job learns the anchors of the store's packs. It must be freed in either case. */
int dedupe_open(struct dedupe *dedupe, struct job *job, struct pack_writer *writer);
void dedupe_free(struct dedupe *dedupe);

/* Appends to `extents`, whose keys go on where the last one ends, the literals for these bytes. */
int dedupe_add(struct dedupe *dedupe, struct slice bytes, struct extents *extents);

/* The address that the next literal will have. */
static inline uint64_t dedupe_address(const struct dedupe *dedupe)
{
    return dedupe->open_address + dedupe->open.size;
}

/* Writes the last frame and the anchors. */
int dedupe_finish(struct dedupe *dedupe);

/* Appends one extent in the same way. */
int extents_append(struct extents *extents, uint64_t literal, uint64_t length);

/* How many bytes agree from `a` and `b` on, or just before them. */
size_t common_after(const uint8_t *a, const uint8_t *b, size_t limit);
size_t common_before(const uint8_t *a, const uint8_t *b, size_t limit);
