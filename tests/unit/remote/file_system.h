/*
 * Stands between a test program and three system calls, to act as a file system that lacks a
 * feature, fails or hangs. The directory remote's threads have no other way in, so it is global.
 */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>

struct file_system {
    atomic_bool lacks_links;
    atomic_bool lacks_exclusive_rename;
    atomic_bool loses_link_replies; /* as NFS can: the link is made, and the call says EEXIST */
    atomic_bool hangs;              /* in fsync, until this is cleared */
    atomic_int hanging;             /* how many calls are */
    atomic_int failing_sync;        /* the fsync from now that fails, counting from 1 */
};

extern struct file_system file_system;
