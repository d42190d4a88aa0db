#include "random.h"

#include "base/map.h"

uint64_t random_next(struct random *random)
{
    random->state = hash_mix(random->state + 1);
    return random->state;
}

uint64_t random_below(struct random *random, uint64_t limit)
{
    return random_next(random) % limit;
}

uint64_t random_any_width(struct random *random)
{
    uint64_t shift = random_below(random, 64);
    return random_next(random) >> shift;
}

void put_random(struct buffer *buffer, struct random *random, size_t size)
{
    for (size_t i = 0; i < size; i++)
        put_u8(buffer, (uint8_t)random_next(random));
}
