#include "file_system.h"

#include <errno.h>
#include <stdio.h>
#include <sys/syscall.h>
#include <unistd.h>

struct file_system file_system;

static int fail_with(int code)
{
    errno = code;
    return -1;
}

int linkat(int fromfd, const char *from, int tofd, const char *to, int flags)
{
    if (file_system.lacks_links)
        return fail_with(EPERM);
    int result = (int)syscall(SYS_linkat, fromfd, from, tofd, to, flags);
    return file_system.loses_link_replies ? fail_with(EEXIST) : result;
}

int renameat2(int oldfd, const char *old, int newfd, const char *new, unsigned flags)
{
    if (flags && file_system.lacks_exclusive_rename)
        return fail_with(EINVAL);
    return (int)syscall(SYS_renameat2, oldfd, old, newfd, new, flags);
}

/* The tests cut no power, so nothing needs to wait for the disk. */
int fsync(int fd)
{
    file_system.hanging++;
    while (file_system.hangs)
        usleep(1000);
    file_system.hanging--;
    return file_system.failing_sync && --file_system.failing_sync == 0 ? fail_with(EIO) : 0;
}
