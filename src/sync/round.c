#include "sync/round.h"

#include <inttypes.h>
#include <sodium.h>
#include <stdio.h>

#define ATTEMPT_LIMIT 50
#define PAUSE_STEP (2 * MILLISECOND)

void round_free(struct round *round)
{
    free(round->members.items);
    free(round->merges.items);
}

int round_load(struct round *round)
{
    struct remote_counts counts = remote_counts(round->uplink->remote);
    round->moved_before = counts.bytes_sent + counts.bytes_received;
    AUTO_READER reader;
    store_begin(round->uplink->store, &reader);
    TRY(position_load(&reader, &round->position));
    TRY(members_load(&reader, round->position.number, &round->members));
    if (round_self(round))
        return 0;
    struct member self = {.machine = store_format(round->uplink->store)->machine};
    if (gethostname(self.name, sizeof self.name - 1) < 0 ||
        !machine_name_is_valid(slice_text(self.name)))
        snprintf(self.name, sizeof self.name, "%08" PRIx32, self.machine);
    return members_put(&round->members, &self);
}

int round_step(struct round *round, const char *stage)
{
    if (!round->progress.step)
        return 0;
    struct remote_counts counts = remote_counts(round->uplink->remote);
    return round->progress.step(round->progress.context, stage,
                                counts.bytes_sent + counts.bytes_received - round->moved_before, 0);
}

const struct member *round_self(const struct round *round)
{
    return members_find(&round->members, store_format(round->uplink->store)->machine);
}

int round_exchange(struct round *round)
{
    for (uint32_t attempt = 1; attempt <= ATTEMPT_LIMIT; attempt++) {
        TRY(round_pull(round));
        int result = round_push(round);
        if (result != -EAGAIN)
            return result;
        /* Rivals that keep step would lose to the same machine for ever. */
        struct timespec pause = clock_split(randombytes_uniform(attempt * PAUSE_STEP));
        nanosleep(&pause, NULL);
    }
    return error_set(round->error, -EAGAIN, "other machines keep writing to %s first; try again",
                     round->uplink->config.url);
}
