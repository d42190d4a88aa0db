/*
 * The damage that the last repair could not undo. Pruning may drop for good these heads, and
 * whatever it cannot read in these segments and packs, even if that turned bad later. Damage
 * elsewhere stops it, since that may yet be healed.
 */
#pragma once

#include "store/pack/ranges.h"
#include "store/store.h"

/* All zeroes is none. */
struct given_up {
    struct ranges segments; /* positions of those with unreadable data */
    struct ranges packs;    /* serials of those with unreadable data */
    struct ranges heads;    /* positions of records that have lost every copy of their heads */
};

void given_up_free(struct given_up *given_up);

/* From and to a note in the log. Neither is for use during an edit. */
int given_up_load(struct store *store, struct given_up *given_up);
int given_up_save(struct store *store, struct given_up *given_up);
