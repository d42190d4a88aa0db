/*
 * Where chunks of content are to be found among the literals, by hash. It gives hints, to be
 * checked against the bytes. Memory is bounded: once it is full it keeps the lowest hashes, which
 * is the same sample of any copy of a file, and the bytes around a hit are found by comparing. All
 * zeroes is empty.
 */
#pragma once

#include <stdbool.h>

#include "base/map.h"

struct known {
    struct map_slot *slots;
    size_t capacity;
    size_t count;
    bool loaded;
};

void known_free(struct known *known);

int known_add(struct known *known, uint64_t hash, uint64_t literal);
bool known_find(const struct known *known, uint64_t hash, uint64_t *literal);
