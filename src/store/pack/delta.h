/*
 * Encodes a version against its neighbours. A window holds the content of the last versions of a
 * slab, and for each byte of it the literal that stands for it. What a new version shares with the
 * window takes over those literals, so deltas never stack.
 */
#pragma once

#include "store/pack/dedupe.h"

struct delta {
    struct dedupe *dedupe; /* takes what the window does not have */
    struct buffer window;
    uint64_t start;         /* the position of its first byte; positions only grow */
    struct extents extents; /* with positions for keys */
    uint32_t *marks;        /* the low half of a position, by the hash of the bytes before it */
    uint64_t marked;        /* up to here */
    uint64_t debt;          /* extents copied since a version was last stored whole */
    uint64_t literals;      /* the address that the literals had reached then */
    uint64_t largest;       /* of the slab's versions */
};

int delta_open(struct delta *delta, struct dedupe *dedupe);
void delta_free(struct delta *delta);

/* Empties the window, for another slab. */
void delta_reset(struct delta *delta);

/* Appends room for at most a slab, to be filled and then passed to one of the next two. */
int delta_extend(struct delta *delta, size_t size, uint8_t **bytes);

/* Says which literals hold the next bytes. */
int delta_add_known(struct delta *delta, uint64_t literal, uint64_t length);

/* Finds literals for the last `size` bytes. Unless `compare`, the window is not searched. */
int delta_encode(struct delta *delta, size_t size, bool compare);

/* The extent from `position` on, of at most `limit` bytes. */
struct extent delta_extent(const struct delta *delta, uint64_t position, uint64_t limit);
