/* Preloaded, this kills its process just before call number $KILL_AT that changes a file. */
#ifndef _GNU_SOURCE
#define _GNU_SOURCE
#endif
#include <dlfcn.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/uio.h>
#include <unistd.h>

static void count_call(void)
{
    static long calls;
    const char *wanted = getenv("KILL_AT");
    if (wanted && ++calls == strtol(wanted, NULL, 10))
        raise(SIGKILL);
}

#define COUNTED(name, parameters, ...)                                                             \
    name parameters                                                                                \
    {                                                                                              \
        count_call();                                                                              \
        return ((__typeof__(name) *)dlsym(RTLD_NEXT, #name))(__VA_ARGS__);                         \
    }

ssize_t COUNTED(pwritev64, (int fd, const struct iovec *iovec, int count, off64_t offset), fd,
                iovec, count, offset);
int COUNTED(ftruncate64, (int fd, off64_t length), fd, length);
int COUNTED(fsync, (int fd), fd);
int COUNTED(fdatasync, (int fildes), fildes);
int COUNTED(unlinkat, (int fd, const char *name, int flag), fd, name, flag);
int COUNTED(renameat, (int oldfd, const char *old, int newfd, const char *new), oldfd, old, newfd,
            new);
