/*
 * Pruning a remote: the history that this store holds becomes a new root of the trunk, and all
 * that the root does not need is deleted.
 *
 * It takes no lock. What is deleted was listed before the root was claimed, and a member that
 * writes after the root knows its inventory, so it sends again whatever it needs and is gone.
 */
#pragma once

#include "sync/round.h"

struct pruned {
    uint64_t objects; /* deleted */
    uint64_t bytes;   /* theirs, less those of the objects that were written instead */
};

/* Syncs first. A `dry_run` changes nothing: it fails if it is behind, and counts whole objects. */
int round_prune(struct round *round, bool dry_run, struct pruned *pruned);
