/* Claiming the next number of the trunk. */
#pragma once

#include "sync/outbox.h"

/* The entry that follows the round's position. While there is one, the store counts as busy. */
struct push {
    struct outbox outbox;
    uint64_t moment;
    bool offered;
    bool may_have_landed;
};

#define AUTO_PUSH CLEANUP(push_end) struct push

/* `moment` and `time` say how far the entry holds the main line. To be ended even if it fails. */
int push_begin(struct push *push, struct round *round, uint64_t moment, int64_t time);
void push_end(struct push *push);

/* Writes the finished outbox's entry, and moves the position. -EAGAIN as for round_push. */
int push_claim(struct push *push);

/* Moves the position to an entry that this store wrote, with the main line up to `moment`. */
int push_settle(struct round *round, const struct member *author, uint64_t moment);
