/*
 * Checks that entries leave no directory inside itself or under two names, which would send every
 * walk of the tree round for ever. Only the state that they end in counts: a pruned history need
 * not be sound on the way, and a later entry can mend an earlier one.
 */
#pragma once

#include "base/map.h"
#include "store/view.h"

/* All zeroes is a new one. */
struct nesting {
    struct map named;             /* what got a name, and may be a directory */
    struct ARRAY(uint64_t) files; /* of one change, in order */
};

void nesting_free(struct nesting *nesting);

/* Takes a change of an entry. */
int nesting_note(struct nesting *nesting, const struct change *change);

/* -ELOOP unless all that was noted stands in the view as in a tree. */
int nesting_check(const struct nesting *nesting, struct view view);
