/*
 * A store's way to its remote: the private file that says where it is and holds its key, and the
 * connection that is opened from it. Any thread may use an open uplink.
 */
#pragma once

#include "sync/entry.h"
#include "sync/remote/sealed.h"

enum sync_mode {
    MODE_FULL,
    MODE_LAZY,
    MODE_REMOTE,
    MODE_COUNT,
};

const char *mode_name(enum sync_mode mode);

#define URL_LIMIT 4096

struct uplink_config {
    char url[URL_LIMIT]; /* resolved */
    enum sync_mode mode;
    int64_t interval;    /* between syncs; 0 for only when asked */
    uint64_t rate;       /* bytes a second in each direction; 0 for no limit */
    uint64_t cache_size; /* for MODE_LAZY */
    struct master_key key;
    struct credentials credentials;
};

#define AUTO_CONFIG CLEANUP(config_wipe) struct uplink_config

void config_wipe(struct uplink_config *config);

/* For a request to the daemon. The text is as secret as the passphrase: see AUTO_SECRET. */
int config_to_text(const struct uplink_config *config, struct buffer *text);
int config_from_text(struct slice text, struct uplink_config *config, struct error *error);

/* -ENOENT if the store has no remote. */
int config_load(struct store *store, struct uplink_config *config, struct error *error);
int config_save(struct store *store, const struct uplink_config *config);

/* Also removes the inventory. */
int config_remove(struct store *store);

struct uplink {
    struct store *store;
    struct uplink_config config;
    struct remote *remote;
    struct sealed *sealed;
    enum patience patience; /* for syncing */
    pthread_mutex_t lock;   /* guards the inventory; no other is taken under it */
    struct inventory inventory;
};

/* Works offline. */
int uplink_open(struct store *store, const struct uplink_config *config, struct uplink **uplink,
                struct error *error);

/* Takes NULL. */
void uplink_close(struct uplink *uplink);

#define AUTO_UPLINK CLEANUP(uplink_cleanup) struct uplink

static inline void uplink_cleanup(struct uplink **uplink)
{
    uplink_close(*uplink);
}

/* As inventory_has and inventory_held. */
bool uplink_has(struct uplink *uplink, struct data_range *range);
uint64_t uplink_held(struct uplink *uplink, uint64_t object);

/* Sets the entry's epoch and inventory to those that the uplink knows. */
void uplink_stamp(struct uplink *uplink, struct trunk_entry *entry);

/* Makes the inventory that of the entry's epoch, unless it is that or newer. */
int uplink_learn(struct uplink *uplink, enum patience patience, const struct trunk_entry *entry,
                 struct error *error);

/* sealed_get for an object that must be there. */
int uplink_get(struct uplink *uplink, enum patience patience, const char *name,
               struct buffer *content, struct error *error);

/* uplink_has as a result: -ENODATA if it was pruned, -EIO if it was lost before it was sent. */
int uplink_locate(struct uplink *uplink, struct data_range *range, struct error *error);

/* Locates and reads part of a data object. */
int uplink_read(struct uplink *uplink, enum patience patience, struct data_range range,
                uint8_t *data, struct error *error);

/* Says that an object, though authentic, is malformed, if that is the result. Yields the result. */
int uplink_malformed(const struct uplink *uplink, int result, const char *name,
                     struct error *error);
