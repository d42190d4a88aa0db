/*
 * A shelf is the set of packs at one time. It never changes once readers can see it: packing puts a
 * new one in its place, and the files that it replaced stay readable until no older shelf is held.
 *
 * Heads and data are packed apart, so that history can be rewritten without copying data. Whatever
 * a shelf does not cover is in the segments.
 */
#pragma once

#include "store/pack/cache.h"
#include "store/pack/file.h"
#include "store/segments.h"

struct packs ARRAY(struct pack *);

struct shelf {
    struct packs of[PACK_KINDS]; /* in order and apart */
    uint64_t serial;             /* not below that of any pack, and above earlier shelves' */
    uint64_t epoch;              /* changes with every rewrite; an index is of one epoch */
    uint64_t rewritten;          /* no rewrite has touched anything from this position on */
    bool unswept;                /* data that no fact refers to may be left before it */
    struct frame_cache *cache;

    _Atomic unsigned references;
    struct shelf *next; /* held, which keeps what later shelves replaced for this one's readers */
    struct packs replaced;
    struct segments *segments;
    struct ARRAY(struct segment *) replaced_segments; /* acquired */
};

#define AUTO_SHELF CLEANUP(shelf_release) struct shelf

/* A shelf with the same packs and one reference. NULL if memory ran out. */
struct shelf *shelf_copy(const struct shelf *shelf);

/* Frees only packs that were replaced. Those of the newest shelf go with shelf_free_packs. */
void shelf_release(struct shelf **shelf);
void shelf_free_packs(struct shelf *shelf);

/* The first pack that ends after `position`, or NULL. A NULL shelf is an empty one. */
struct pack *shelf_next(const struct shelf *shelf, enum pack_kind kind, uint64_t position);

/* The pack that covers `position`, or NULL. */
struct pack *shelf_find(const struct shelf *shelf, enum pack_kind kind, uint64_t position);

bool shelf_has(const struct shelf *shelf, const struct pack *pack);

/* Where the last pack of heads ends. The log is durable up to there. */
uint64_t shelf_end(const struct shelf *shelf);

/* No segment that starts before this takes more records. */
uint64_t shelf_sealed(const struct shelf *shelf);

/* Puts the pack in the place of those within its range, which are not freed. */
int shelf_put(struct shelf *shelf, struct pack *pack);
