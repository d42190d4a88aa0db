/* A hash of all that can be read from a store. Two stores with equal digests show the same. */
#pragma once

#include "store/store.h"

struct digest {
    uint64_t head;
    uint64_t history; /* each change, and the state that it left of each file that it touched */
    uint64_t present; /* the tree of each line, the settings and the notes */
};

static inline bool digest_equal(struct digest a, struct digest b)
{
    return a.head == b.head && a.history == b.history && a.present == b.present;
}

/* `history` goes up to the moment `until`. -EBADMSG if the store knows of damage to its log. */
int digest_store(struct store *store, uint64_t until, struct digest *digest);
