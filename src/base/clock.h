/* Time as signed nanoseconds, and waiting for it. */
#pragma once

#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>
#include <time.h>

#define MICROSECOND INT64_C(1000)
#define MILLISECOND INT64_C(1000000)
#define SECOND INT64_C(1000000000)

/* Since 1970. It can step: use it to label, never to order or to wait. */
int64_t clock_wall(void);

/* Since boot, without steps. */
int64_t clock_steady(void);

struct timespec clock_split(int64_t time);

static inline bool timespec_equal(struct timespec a, struct timespec b)
{
    return a.tv_sec == b.tv_sec && a.tv_nsec == b.tv_nsec;
}

/* Waits for a signal or for `deadline` on the steady clock; false once the deadline has passed. */
bool clock_wait_until(pthread_cond_t *condition, pthread_mutex_t *mutex, int64_t deadline);

#define RFC3339_SIZE 64

/* Writes the time in this process's zone, as 2026-12-21T14:05:09.123456789+01:00. */
void clock_rfc3339(int64_t time, char text[RFC3339_SIZE]);
