#include "base/map.h"

#include <assert.h>
#include <errno.h>

uint64_t hash_mix(uint64_t value)
{
    const uint64_t odd = 0x9e3779b97f4a7c15; /* 2^64 over the golden ratio */
    value = (value ^ (value >> 32)) * odd;
    value = (value ^ (value >> 29)) * odd;
    return value ^ (value >> 32);
}

void map_free(struct map *map)
{
    free(map->slots);
    *map = (struct map){0};
}

void map_free_pointers(struct map *map)
{
    for (struct map_slot *slot = NULL; (slot = map_next(map, slot));)
        free(slot->pointer);
    map_free(map);
}

/* Linear probing: the slot that holds `key`, or the unused one where it belongs. */
static struct map_slot *probe(const struct map *map, uint64_t key)
{
    size_t mask = map->capacity - 1;
    size_t at = hash_mix(key) & mask;
    while (map->slots[at].key && map->slots[at].key != key)
        at = (at + 1) & mask;
    return &map->slots[at];
}

struct map_slot *map_find(const struct map *map, uint64_t key)
{
    struct map_slot *slot = map->count ? probe(map, key) : NULL;
    return slot && slot->key ? slot : NULL;
}

void *map_pointer(const struct map *map, uint64_t key)
{
    struct map_slot *slot = map_find(map, key);
    return slot ? slot->pointer : NULL;
}

static int grow(struct map *map)
{
    struct map larger = {.count = map->count, .capacity = map->capacity ? 2 * map->capacity : 16};
    larger.slots = calloc(larger.capacity, sizeof *larger.slots);
    if (!larger.slots)
        return -ENOMEM;
    for (struct map_slot *slot = NULL; (slot = map_next(map, slot));)
        *probe(&larger, slot->key) = *slot;
    free(map->slots);
    *map = larger;
    return 0;
}

static int put(struct map *map, struct map_slot entry)
{
    assert(entry.key);
    struct map_slot *slot = map_find(map, entry.key);
    if (!slot) {
        if (4 * (map->count + 1) > 3 * map->capacity)
            TRY(grow(map));
        slot = probe(map, entry.key);
        map->count++;
    }
    *slot = entry;
    return 0;
}

int map_put_number(struct map *map, uint64_t key, uint64_t number)
{
    return put(map, (struct map_slot){.key = key, .number = number});
}

int map_put_pointer(struct map *map, uint64_t key, void *pointer)
{
    return put(map, (struct map_slot){.key = key, .pointer = pointer});
}

void map_remove(struct map *map, uint64_t key)
{
    struct map_slot *slot = map_find(map, key);
    if (!slot)
        return;
    /* Close the gap: an entry moves back unless that would put it before its home slot. */
    size_t mask = map->capacity - 1;
    size_t gap = (size_t)(slot - map->slots);
    for (size_t at = (gap + 1) & mask; map->slots[at].key; at = (at + 1) & mask) {
        size_t home = hash_mix(map->slots[at].key) & mask;
        if (((at - home) & mask) >= ((at - gap) & mask)) {
            map->slots[gap] = map->slots[at];
            gap = at;
        }
    }
    map->slots[gap] = (struct map_slot){0};
    map->count--;
}

struct map_slot *map_next(const struct map *map, const struct map_slot *slot)
{
    for (size_t at = slot ? (size_t)(slot - map->slots) + 1 : 0; at < map->capacity; at++) {
        if (map->slots[at].key)
            return &map->slots[at];
    }
    return NULL;
}
