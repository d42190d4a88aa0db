#include "base/clock.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

static int64_t read_clock(clockid_t id)
{
    struct timespec now;
    clock_gettime(id, &now);
    return now.tv_sec * SECOND + now.tv_nsec;
}

int64_t clock_wall(void)
{
    return read_clock(CLOCK_REALTIME);
}

int64_t clock_steady(void)
{
    return read_clock(CLOCK_MONOTONIC);
}

struct timespec clock_split(int64_t time)
{
    struct timespec split = {.tv_sec = time / SECOND, .tv_nsec = time % SECOND};
    if (split.tv_nsec < 0) {
        split.tv_sec--;
        split.tv_nsec += SECOND;
    }
    return split;
}

bool clock_wait_until(pthread_cond_t *condition, pthread_mutex_t *mutex, int64_t deadline)
{
    struct timespec until = clock_split(deadline);
    return pthread_cond_clockwait(condition, mutex, CLOCK_MONOTONIC, &until) != ETIMEDOUT;
}

void clock_rfc3339(int64_t time, char text[RFC3339_SIZE])
{
    struct timespec split = clock_split(time);
    struct tm local;
    localtime_r(&split.tv_sec, &local);
    size_t used = strftime(text, RFC3339_SIZE, "%Y-%m-%dT%H:%M:%S", &local);
    long minutes = labs(local.tm_gmtoff) / 60;
    snprintf(text + used, RFC3339_SIZE - used, ".%09ld%c%02ld:%02ld", split.tv_nsec,
             local.tm_gmtoff < 0 ? '-' : '+', minutes / 60, minutes % 60);
}
