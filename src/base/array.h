/* A growing array of any type: `struct pieces ARRAY(struct piece);`. All zeroes is empty. */
#pragma once

#include <errno.h>
#include <stddef.h>

#include "base/cleanup.h"

#define ARRAY(type)                                                                                \
    {                                                                                              \
        type *items;                                                                               \
        size_t count;                                                                              \
        size_t capacity;                                                                           \
    }

/* `items` comes first, so freeing an array is freeing a pointer. */
#define AUTO_ARRAY CLEANUP(cleanup_memory)

/* Appends the value, which may be read from the array itself; 0 or -ENOMEM. */
#define array_push(array, ...)                                                                     \
    __extension__({                                                                                \
        __typeof__(*(array)->items) pushed = (__VA_ARGS__);                                        \
        array_make_room(&(array)->items, (array)->count, &(array)->capacity,                       \
                        sizeof(__typeof__(pushed))) < 0                                            \
            ? -ENOMEM                                                                              \
            : ((array)->items[(array)->count++] = pushed, 0);                                      \
    })

#define array_sort(array, compare)                                                                 \
    ((array)->count > 1                                                                            \
         ? qsort((array)->items, (array)->count, sizeof(__typeof__(*(array)->items)), compare)     \
         : (void)0)

static inline int array_make_room(void *variable, size_t count, size_t *capacity, size_t item_size)
{
    void **items = variable;
    if (*items && count < *capacity)
        return 0;
    size_t larger = count < 8 ? 16 : 2 * count;
    void *moved = reallocarray(*items, larger, item_size);
    if (!moved)
        return -ENOMEM;
    *items = moved;
    *capacity = larger;
    return 0;
}
