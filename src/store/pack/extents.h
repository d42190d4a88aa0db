/*
 * The tables of a pack of data. The key of a byte is its blob's address plus its offset in the
 * blob. A map says, for each key that is kept, which literal holds that byte: one of this pack or
 * of an earlier one, but always a literal, so a read never follows a chain of deltas. The address
 * of a literal lies in the range of the pack that first stored it, and never changes.
 */
#pragma once

#include "store/pack/cache.h"
#include "store/pack/writer.h"

struct extent {
    uint64_t key;
    uint64_t literal;
    uint64_t length;
};

struct extents ARRAY(struct extent);

/* Writes the extents, which are in order and apart, as tables. */
int extents_write(struct pack_writer *writer, const struct extent *extents, size_t count);

/* Fills in an array of extents. -EIO if the frame is malformed. */
int extents_decode(struct slice content, const struct pack *pack, const struct frame *frame,
                   struct decoded *decoded);

/* A chunk of literals, and the start of its hash. */
struct anchor {
    uint64_t hash;
    uint64_t literal;
    uint32_t length;
};

struct anchors ARRAY(struct anchor);

int anchors_write(struct pack_writer *writer, const struct anchors *anchors);

/* Appends the anchors of one frame. */
int anchors_read(struct pack *pack, size_t index, struct anchors *anchors);
