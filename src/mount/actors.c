#include "mount/actors.h"

#include <fcntl.h>
#include <stdio.h>

#include "base/clock.h"

/* No program is started, and no id is used again, in less than this. */
#define TRUSTED_FOR (100 * MICROSECOND)

static void forget(struct known_actor *known)
{
    if (known->thread)
        close(known->program);
    *known = (struct known_actor){0};
}

void actors_free(struct actors *actors)
{
    for (size_t i = 0; i < ACTOR_SLOTS; i++)
        forget(&actors->slots[i]);
}

static void learn(struct known_actor *known, pid_t thread)
{
    forget(known);
    char path[32];
    snprintf(path, sizeof path, "/proc/%d/comm", thread);
    known->program = open(path, O_RDONLY | O_CLOEXEC);
    known->thread = known->program < 0 ? 0 : thread;
    known->actor.pid = known->actor.group = (uint32_t)thread;
    if (known->thread && pread(known->program, known->name, PROGRAM_SIZE, 0) > 0)
        actor_identify(&known->actor, thread);
}

static bool is_unchanged(const struct known_actor *known)
{
    char name[PROGRAM_SIZE + 1] = "";
    return pread(known->program, name, PROGRAM_SIZE, 0) > 0 && strcmp(name, known->name) == 0 &&
           (uint32_t)getpgid(known->thread) == known->actor.group;
}

void actors_identify(struct actors *actors, struct caller *caller)
{
    if (caller->thread <= 0) /* it is in a namespace that hides it from us */
        return;
    int64_t now = clock_steady();
    LOCKED(&actors->lock);
    struct known_actor *known = &actors->slots[caller->thread % ACTOR_SLOTS];
    if (known->thread != caller->thread || now - known->checked > TRUSTED_FOR) {
        if (known->thread != caller->thread || !is_unchanged(known))
            learn(known, caller->thread);
        known->checked = now;
    }
    known->actor.uid = caller->actor.uid;
    caller->actor = known->actor;
}
