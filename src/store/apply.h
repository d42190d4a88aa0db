/* Turns the facts of a change into rows. For store/indexer.c alone. */
#pragma once

#include "store/indexer.h"

/* Puts the indexer's `value` under `key`. */
int apply_row(struct indexer *indexer, const struct key *key);

/* The change has passed change_check, and its record is at `position`. */
int apply_change(struct indexer *indexer, const struct change *change, uint64_t position);
