/* The members of the volume that this store has heard of, itself included. They are notes. */
#pragma once

#include "sync/entry.h"

/* `reached` is the number of the entry at which the store stands. */
int members_load(struct reader *reader, uint64_t reached, struct members *members);

/* NULL if there is none. Valid until the next is added. */
struct member *members_find(const struct members *members, uint32_t machine);

/* Adds the member, or replaces what is known of it. */
int members_put(struct members *members, const struct member *member);

/* Writes the note, unless it says so already. */
int member_save(struct store *store, const struct member *member);

/* The same, but its time is loaded as `meanwhile` until the store has reached its entry. */
int member_save_ahead(struct store *store, const struct member *member, int64_t meanwhile);
