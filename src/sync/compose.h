/* Writing a stretch of a store's history as the records of an entry. */
#pragma once

#include "sync/outbox.h"
#include "sync/unsent.h"

/* All of the history up to `until`, with other machines' lines, starting from nothing. */
int compose_root(struct outbox *outbox, uint64_t until);

/* What leads from the round's position to the main line at `until`. */
int compose_unsent(struct outbox *outbox, const struct unsent *unsent, uint64_t until);
