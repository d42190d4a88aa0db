/* Reading the trunk of a remote. */
#pragma once

#include "sync/transfers.h"

/* The number of the newest entry, looking only at those from `first` on; 0 if there are none. */
int trunk_newest(struct uplink *uplink, enum patience patience, uint64_t first, uint64_t *number,
                 struct error *error);

int trunk_get(struct uplink *uplink, enum patience patience, uint64_t number,
              struct trunk_entry *entry, struct error *error);

/* uplink_learn for the newest entry. Pruning moves data, maybe since this machine last synced. */
int trunk_learn(struct uplink *uplink, enum patience patience, struct error *error);

/* The entries from `first` to `last`, each checked to follow the one before. */
typedef int (*trunk_fn)(void *context, const struct trunk_entry *entry);
int trunk_each(struct uplink *uplink, uint64_t first, uint64_t last, trunk_fn each, void *context,
               struct error *error);

/* An entry's records, part by part. `name` is the object in which they end. */
typedef int (*part_fn)(void *context, struct slice records, const char *name);
int trunk_parts(struct uplink *uplink, const struct trunk_entry *entry, part_fn each, void *context,
                struct error *error);
