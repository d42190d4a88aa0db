/* The part of the daemon that drops history, when it is asked to and when the policies say so. */
#pragma once

#include "mount/mount.h"
#include "upkeep/prune.h"
#include "volume/place.h"

int keeper_open(struct mount *mount, struct keeper **keeper);
int keeper_start(struct keeper *keeper);

/* These take NULL. */
void keeper_stop(struct keeper *keeper);
void keeper_free(struct keeper *keeper);

/* A pruning of the whole volume by its rules, which knows the time and all that is held.
 * It first lets the plain copy catch up, so it is not for a thread of FUSE. */
struct pruning keeper_pruning(struct keeper *keeper);

/* As prune_history, one at a time, and makes programs see the outcome. Not for a thread of FUSE. */
int keeper_prune(struct keeper *keeper, const struct pruning *pruning,
                 const struct prune_options *options, struct prune_result *result,
                 struct error *error);

/* Purges one version. If it returns 0, the keeper's thread calls `done` with the outcome. */
int keeper_erase_later(struct keeper *keeper, const struct place *version,
                       void (*done)(void *context, int result), void *context);

/* Call it before a rule is set. The keeper holds off for a few seconds, in case more follow. */
void keeper_expect_rule(struct keeper *keeper);
