#include "upkeep/ages.h"

#include "base/worker.h"

#define SHORT_PAUSE (60 * SECOND)
#define DOUBT_DIVISOR 4
#define CLOCK_TOLERANCE (2 * SECOND)

void witness_update(struct witness *witness, uint64_t head)
{
    struct timespec boot;
    clock_gettime(CLOCK_BOOTTIME, &boot); /* unlike the steady clock, it runs during suspend */
    int64_t now = clock_wall();
    int64_t offset = now - (boot.tv_sec * SECOND + boot.tv_nsec);
    if (!witness->time || llabs(offset - witness->offset) > CLOCK_TOLERANCE)
        *witness = (struct witness){.head = head, .time = now};
    witness->offset = offset;
    witness->now = now;
}

static uint64_t between(int64_t from, int64_t to)
{
    return to > from ? (uint64_t)to - (uint64_t)from : 0;
}

static uint64_t believed_pause(const struct witness *witness, struct tick from, struct tick to,
                               int64_t age)
{
    uint64_t pause = between(from.time, to.time);
    uint64_t seen = 0;
    if (to.number > witness->head)
        seen = between(from.time > witness->time ? from.time : witness->time,
                       to.time < witness->now ? to.time : witness->now);
    uint64_t unseen = pause - seen;
    return seen + (unseen <= SHORT_PAUSE ? unseen : min_u64(unseen, (uint64_t)age / DOUBT_DIVISOR));
}

struct horizon horizon_find(const struct census *census, const struct witness *witness, int64_t age)
{
    struct horizon horizon = {age, 0, FOREVER};
    struct tick later = {PRESENT, witness->now};
    uint64_t sum = 0;
    for (size_t i = census->ticks.count; i-- > 0 && !horizon.moment;) {
        struct tick tick = census->ticks.items[i];
        sum += believed_pause(witness, tick, later, age);
        if (sum >= (uint64_t)age)
            horizon.moment = tick.number;
        else
            horizon.wait = age - (int64_t)sum;
        later = tick;
    }
    return horizon;
}
