/* The kernel names only the thread behind a request. This remembers whose threads those are. */
#pragma once

#include "volume/caller.h"

#define ACTOR_SLOTS 64

struct known_actor {
    pid_t thread; /* 0 in an unused slot */
    int program;  /* open on the thread's name; reading it fails once the thread has gone */
    char name[PROGRAM_SIZE + 1];
    int64_t checked;
    struct actor actor;
};

/* All zeroes is empty. */
struct actors {
    pthread_mutex_t lock;
    struct known_actor slots[ACTOR_SLOTS];
};

void actors_free(struct actors *actors);

/* Fills in the rest of the actor of a caller whose thread and uid are set. */
void actors_identify(struct actors *actors, struct caller *caller);
