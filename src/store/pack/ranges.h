/* A set of numbers, kept as ranges. All zeroes is empty. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "base/array.h"

/* Bisects: the first `index` below `count` from which on `condition` holds, or else `count`. */
#define FIRST_WHERE(index, count, condition)                                                       \
    __extension__({                                                                                \
        size_t first_low = 0;                                                                      \
        for (size_t first_high = (count); first_low < first_high;) {                               \
            size_t index = first_low + (first_high - first_low) / 2;                               \
            if (condition)                                                                         \
                first_high = index;                                                                \
            else                                                                                   \
                first_low = index + 1;                                                             \
        }                                                                                          \
        first_low;                                                                                 \
    })

struct range {
    uint64_t from;
    uint64_t to; /* not included */
};

struct ranges {
    struct ARRAY(struct range) all;
    size_t settled; /* how many of the first are in order and apart */
};

#define AUTO_RANGES CLEANUP(ranges_free) struct ranges

void ranges_free(struct ranges *ranges);

/* In any order. Memory follows the size of the set, not the number of calls. */
int ranges_add(struct ranges *ranges, uint64_t from, uint64_t to);

/* Needed between adding and asking. */
void ranges_settle(struct ranges *ranges);

/*
 * Takes the next part of `rest` that is in the set. False if there is none. NULL is the set of all
 * numbers, here and below.
 */
bool ranges_take(const struct ranges *ranges, struct range *rest, struct range *part);

/* How many numbers of the range are in the set. */
uint64_t ranges_count(const struct ranges *ranges, uint64_t from, uint64_t to);

static inline bool ranges_hold(const struct ranges *ranges, uint64_t from, uint64_t to)
{
    return ranges_count(ranges, from, to) == to - from;
}
