#include "store/pack/known.h"

#include <errno.h>

#define BUCKET_SIZE 8
#define FIRST_CAPACITY 4096
#define CAPACITY_LIMIT (2U << 20)

void known_free(struct known *known)
{
    free(known->slots);
    *known = (struct known){0};
}

static struct map_slot *bucket_of(const struct known *known, uint64_t hash)
{
    return known->slots + ((hash * BUCKET_SIZE) & (known->capacity - 1));
}

static void place(struct known *known, struct map_slot slot)
{
    struct map_slot *bucket = bucket_of(known, slot.key);
    struct map_slot *highest = bucket;
    for (size_t i = 0; i < BUCKET_SIZE; i++) {
        if (bucket[i].key == 0 || bucket[i].key == slot.key) {
            known->count += bucket[i].key == 0;
            bucket[i] = slot;
            return;
        }
        if (bucket[i].key > highest->key)
            highest = &bucket[i];
    }
    if (slot.key < highest->key)
        *highest = slot;
}

static int grow(struct known *known)
{
    struct known larger = {.capacity = known->capacity ? 2 * known->capacity : FIRST_CAPACITY,
                           .loaded = known->loaded};
    larger.slots = calloc(larger.capacity, sizeof *larger.slots);
    if (!larger.slots)
        return -ENOMEM;
    for (size_t i = 0; i < known->capacity; i++) {
        if (known->slots[i].key)
            place(&larger, known->slots[i]);
    }
    free(known->slots);
    *known = larger;
    return 0;
}

int known_add(struct known *known, uint64_t hash, uint64_t literal)
{
    /* At a quarter full, hardly a bucket in ten thousand overflows. */
    if (known->count >= known->capacity / 4 && known->capacity < CAPACITY_LIMIT)
        TRY(grow(known));
    if (hash)
        place(known, (struct map_slot){hash, .number = literal});
    return 0;
}

bool known_find(const struct known *known, uint64_t hash, uint64_t *literal)
{
    const struct map_slot *bucket = known->slots ? bucket_of(known, hash) : NULL;
    for (size_t i = 0; bucket && i < BUCKET_SIZE && bucket[i].key; i++) {
        if (bucket[i].key == hash) {
            *literal = bucket[i].number;
            return true;
        }
    }
    return false;
}
