/* Scope-bound release of memory, descriptors and locks, and early return on failure. */
#pragma once

#include <pthread.h>
#include <stdlib.h>
#include <unistd.h>

#define CLEANUP(function) __attribute__((cleanup(function)))
#define AUTO_FREE CLEANUP(cleanup_memory)
#define AUTO_CLOSE CLEANUP(cleanup_descriptor)

/* Holds `mutex` until the end of the enclosing block. */
#define LOCKED(mutex)                                                                              \
    CLEANUP(cleanup_mutex) __attribute__((unused)) pthread_mutex_t *held_mutex = lock_mutex(mutex)

/* Returns the result of `call` from the enclosing function if it is a negative errno. */
#define TRY(call)                                                                                  \
    do {                                                                                           \
        int try_result = (call);                                                                   \
        if (try_result < 0)                                                                        \
            return try_result;                                                                     \
    } while (0)

/* Moves a pointer out of a variable that has a cleanup attribute. */
#define TAKE(pointer)                                                                              \
    __extension__({                                                                                \
        __typeof__(pointer) taken = (pointer);                                                     \
        (pointer) = NULL;                                                                          \
        taken;                                                                                     \
    })

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))

static inline void cleanup_memory(void *variable)
{
    free(*(void **)variable);
}

static inline void cleanup_descriptor(const int *fd)
{
    if (*fd >= 0)
        close(*fd);
}

static inline pthread_mutex_t *lock_mutex(pthread_mutex_t *mutex)
{
    pthread_mutex_lock(mutex);
    return mutex;
}

static inline void cleanup_mutex(pthread_mutex_t **mutex)
{
    pthread_mutex_unlock(*mutex);
}
