/* Preloaded into a daemon, moves its wall clock by $CLOCK_SHIFT seconds. Other clocks stay. */
#define _GNU_SOURCE
#include <stdlib.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

int clock_gettime(clockid_t clock_id, struct timespec *tp)
{
    const char *shift = getenv("CLOCK_SHIFT");

    if (syscall(SYS_clock_gettime, clock_id, tp) != 0)
        return -1;
    if (shift && (clock_id == CLOCK_REALTIME || clock_id == CLOCK_REALTIME_COARSE))
        tp->tv_sec += strtoll(shift, NULL, 10);
    return 0;
}
