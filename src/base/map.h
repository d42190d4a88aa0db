/* A hash map from nonzero 64-bit keys to numbers or pointers. All zeroes is an empty map. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "base/cleanup.h"

struct map_slot {
    uint64_t key; /* 0 in an unused slot */
    union {
        uint64_t number;
        void *pointer;
    };
};

struct map {
    struct map_slot *slots;
    size_t count;
    size_t capacity;
};

#define AUTO_MAP CLEANUP(map_free) struct map

void map_free(struct map *map);

/* Also frees every value, as a pointer from malloc. */
void map_free_pointers(struct map *map);

/* The slot of `key`, or NULL. A slot is valid until the next insertion or removal. */
struct map_slot *map_find(const struct map *map, uint64_t key);

/* The value of `key`, or NULL. */
void *map_pointer(const struct map *map, uint64_t key);

/* Add or replace; 0 or -ENOMEM. */
int map_put_number(struct map *map, uint64_t key, uint64_t number);
int map_put_pointer(struct map *map, uint64_t key, void *pointer);

void map_remove(struct map *map, uint64_t key);

/* The used slot after `slot`, or the first for NULL; NULL at the end. In no useful order. */
struct map_slot *map_next(const struct map *map, const struct map_slot *slot);

/* Spreads the bits of `value`; a bijection. */
uint64_t hash_mix(uint64_t value);
