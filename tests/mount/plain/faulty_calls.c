/*
 * Preloaded into a daemon, it stands between it and the calls that change files.
 *
 *   FAULT_KILL=N    kill -9 at the Nth call before the mount; a large write is half done first
 *   FAULT_TERM=N    SIGTERM there instead
 *   FAULT_DELAY=N   each call takes N microseconds longer
 *   FAULT_REFUSE    names of calls that fail as on a file system that lacks them
 *   FAULT_LOG       a file that gets each call's name
 *   FAULT_GATES     a folder; a FIFO in it with a call's name holds that call while it is open
 */
#ifndef _GNU_SOURCE
#define _GNU_SOURCE
#endif
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <sys/xattr.h>
#include <unistd.h>

static atomic_long calls; /* negative once the mount is ready, which ends the signals */

static long setting(const char *name)
{
    const char *value = getenv(name);
    return value ? strtol(value, NULL, 10) : -1;
}

static void pass_gate(const char *name)
{
    const char *gates = getenv("FAULT_GATES");
    char path[PATH_MAX];
    if (!gates || snprintf(path, sizeof path, "%s/%s", gates, name) < 0)
        return;
    FILE *gate = fopen(path, "re");
    if (gate) {
        fgetc(gate);
        fclose(gate);
    }
}

static bool may_go_on(const char *name)
{
    pass_gate(name);
    long number = ++calls;
    if (number == setting("FAULT_KILL"))
        kill(getpid(), SIGKILL);
    if (number == setting("FAULT_TERM"))
        kill(getpid(), SIGTERM);
    if (setting("FAULT_DELAY") > 0)
        usleep((useconds_t)setting("FAULT_DELAY"));
    const char *log = getenv("FAULT_LOG");
    FILE *file = log ? fopen(log, "ae") : NULL;
    if (file) {
        fprintf(file, "%s\n", name);
        fclose(file);
    }
    const char *refused = getenv("FAULT_REFUSE");
    errno = EOPNOTSUPP;
    return !refused || !strstr(refused, name);
}

#define REAL(name) ((__typeof__(name) *)dlsym(RTLD_NEXT, #name))
#define WRAP(type, name, parameters, ...)                                                          \
    type name parameters                                                                           \
    {                                                                                              \
        return may_go_on(#name) ? REAL(name)(__VA_ARGS__) : -1;                                    \
    }

/* The C library gives the parameters reserved names. */
// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name)
WRAP(int, chmod, (const char *a, mode_t b), a, b)
WRAP(int, fchmod, (int a, mode_t b), a, b)
WRAP(int, fchownat, (int a, const char *b, uid_t c, gid_t d, int e), a, b, c, d, e)
WRAP(int, fallocate64, (int a, int b, off64_t c, off64_t d), a, b, c, d)
WRAP(int, ftruncate64, (int a, off64_t b), a, b)
WRAP(int, futimens, (int a, const struct timespec b[2]), a, b)
WRAP(int, linkat, (int a, const char *b, int c, const char *d, int e), a, b, c, d, e)
WRAP(int, mkdirat, (int a, const char *b, mode_t c), a, b, c)
WRAP(ssize_t, pwritev64, (int a, const struct iovec *b, int c, off64_t d), a, b, c, d)
WRAP(int, renameat, (int a, const char *b, int c, const char *d), a, b, c, d)
WRAP(int, renameat2, (int a, const char *b, int c, const char *d, unsigned e), a, b, c, d, e)
WRAP(int, setxattr, (const char *a, const char *b, const void *c, size_t d, int e), a, b, c, d, e)
WRAP(int, symlinkat, (const char *a, int b, const char *c), a, b, c)
WRAP(int, unlinkat, (int a, const char *b, int c), a, b, c)

/* It changes nothing, but lets a test hold a scan at a symlink. */
ssize_t readlinkat(int directory, const char *name, char *target, size_t size)
{
    pass_gate("readlinkat");
    return REAL(readlinkat)(directory, name, target, size);
}

pid_t setsid(void)
{
    calls = LONG_MIN;
    return REAL(setsid)();
}

ssize_t pwrite64(int fd, const void *data, size_t size, off64_t offset)
{
    bool is_index = !(fcntl(fd, F_GETFL) & O_WRONLY); /* it is written at times that vary */
    if (!is_index && calls + 1 == setting("FAULT_KILL"))
        REAL(pwrite64)(fd, data, size / 2, offset);
    return is_index || may_go_on("pwrite64") ? REAL(pwrite64)(fd, data, size, offset) : -1;
}
// NOLINTEND(readability-inconsistent-declaration-parameter-name)
