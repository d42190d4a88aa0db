/* Who is asking. */
#pragma once

#include <sys/types.h>

#include "store/change.h"

struct caller {
    struct actor actor;
    uint32_t gid;
    uint32_t umask;
    pid_t thread; /* if not 0, its further groups are looked up when they matter */
    const gid_t *groups;
    size_t group_count;
};

static inline bool caller_is_root(const struct caller *caller)
{
    return caller->actor.uid == 0;
}

bool caller_in_group(const struct caller *caller, uint32_t gid);

/* Fills in the process, group and program of a thread. Leaves them as they are if it has gone. */
void actor_identify(struct actor *actor, pid_t thread);

/* This process, for changes that nobody asked for. */
struct caller caller_self(void);

/* Appends a process's arguments, each with its zero byte. */
void process_arguments(pid_t pid, struct buffer *arguments);

/* When a process started, on CLOCK_BOOTTIME and rounded down; -1 if it has gone. */
int64_t process_start(pid_t pid);
