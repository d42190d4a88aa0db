/* Reading what a shelf covers, through its cache. -EIO for what is damaged, or is not kept. */
#pragma once

#include "store/pack/columns.h"
#include "store/pack/extents.h"
#include "store/pack/shelf.h"

struct replay;

/* A reference to a decoded frame of tables or literals. */
int shelf_frame(const struct shelf *shelf, struct pack *pack, enum frame_kind kind, size_t index,
                struct decoded **decoded);

/* Frees the memory in which a pack that has been replaced is cached. */
void shelf_forget_frames(const struct shelf *shelf, const struct pack *pack);

/* As log_read_head, from the pack of heads that covers the position. */
int shelf_read_head(const struct shelf *shelf, struct pack *pack, uint64_t position,
                    struct buffer *head, struct record *record);

/* Passes on the pack's records that start in the range, and reports those that are lost. */
int shelf_replay(const struct shelf *shelf, struct pack *pack, struct range range,
                 const struct replay *replay);

/* The extents that make up a range of keys, cut to it, all in one pack of data. */
typedef int (*extent_fn)(void *context, struct extent extent);
int shelf_extents(const struct shelf *shelf, uint64_t key, uint64_t length, extent_fn each,
                  void *context);

/* One frame of literals, held. All zeroes is none; it can be used again and again. */
struct literals {
    struct decoded *decoded;
    struct range range;
    struct frame_cache *cache;
    size_t served;
    bool erased; /* some of its zeroes stand for bytes that were dropped */
};

#define AUTO_LITERALS CLEANUP(literals_release) struct literals

void literals_release(struct literals *literals);

/* Makes it the frame that has the address, unless it is that already. */
int shelf_literals(const struct shelf *shelf, uint64_t address, struct literals *literals);

int shelf_read_literals(const struct shelf *shelf, uint64_t address, uint8_t *data, size_t size);
int shelf_read_data(const struct shelf *shelf, uint64_t key, uint8_t *data, size_t size);

/* The same for one of a series of reads, which are likely to want the same frame. */
int shelf_read_more(const struct shelf *shelf, struct literals *literals, uint64_t key,
                    uint8_t *data, size_t size);
