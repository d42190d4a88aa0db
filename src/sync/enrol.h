/*
 * How a store comes by a remote. The passphrase is used in the command's own process; what goes to
 * the daemon, and into the store, is a config with the unlocked key. A machine's `name` is valid,
 * or NULL to leave it as it is.
 */
#pragma once

#include "store/progress.h"
#include "sync/uplink.h"

/* Gives the passphrase. `is_new` says that it is being chosen, so that a slip would be costly. */
struct passphrase_source {
    int (*get)(void *context, bool is_new, struct buffer *passphrase, struct error *error);
    void *context;
};

/*
 * Sets the config's key to that of the remote at its URL. Unless `volume` is NULL, one of another
 * volume is refused. If there is none: -ENOENT, or if `may_start` a new one for the volume.
 */
int enrol_unlock(struct uplink_config *config, const uint64_t *volume, bool may_start,
                 struct passphrase_source source, struct error *error);

/* Makes the uplink's remote that of its store, which has none or has it by another way. */
int enrol_add(struct uplink *uplink, const char *name, struct error *error);

/* Makes the store forget its remote, and leaves that as it is. */
int enrol_remove(struct store *store);

/* -EEXIST unless the store is new, or one that a join of the same remote left unfinished. */
int enrol_check_joinable(struct store *store, const struct uplink_config *config,
                         struct error *error);

/* Fills such a store with the remote's volume. */
int enrol_join(struct store *store, const struct uplink_config *config, const char *name,
               struct progress progress, struct error *error);

/* Whether the store is one that a join has not finished: 1 or 0. */
int enrol_is_unfinished(struct store *store);
