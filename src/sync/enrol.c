#include "sync/enrol.h"

#include <stdio.h>

#include "sync/ledger.h"
#include "sync/round.h"
#include "sync/trunk.h"
#include "sync/unsent.h"

/* Whether the remote is there and has a key: 1 or 0. */
static int has_key(struct remote *remote, bool prepare, struct error *error)
{
    TRY(prepare ? remote_prepare(remote, error) : 0);
    AUTO_BUFFER bytes = {0};
    int result = remote_get_range(remote, PATIENT, "key", 0, 1, &bytes, error);
    return result == -ENOENT ? 0 : result < 0 ? result : 1;
}

/* One who may only read can do no harm, and may well be recovering from a protected disk. */
static int probe(struct remote *remote, bool may_only_read, struct error *error)
{
    int result = remote_probe(remote, error);
    return may_only_read && (result == -EROFS || result == -EACCES || result == -ENOSPC) ? 0
                                                                                         : result;
}

int enrol_unlock(struct uplink_config *config, const uint64_t *volume, bool may_start,
                 struct passphrase_source source, struct error *error)
{
    AUTO_REMOTE *remote = NULL;
    TRY(remote_open(config->url, &config->credentials, NULL, &remote, error));
    int exists = has_key(remote, may_start, error);
    TRY(exists);
    if (!exists && !may_start)
        return error_set(error, -ENOENT, "%s holds no volume; 'yore remote add' puts one there",
                         config->url);
    TRY(probe(remote, !volume, error));
    AUTO_SECRET passphrase = {0};
    TRY(source.get(source.context, !exists, &passphrase, error));
    if (!exists)
        return sealed_start(remote, volume, buffer_slice(&passphrase), &config->key, error);
    TRY(sealed_unlock(remote, buffer_slice(&passphrase), &config->key, error));
    if (volume && memcmp(volume, config->key.volume, sizeof config->key.volume) != 0)
        return error_set(
            error, -EMEDIUMTYPE,
            "%s holds another volume; mount that with 'yore join', or name a new remote",
            config->url);
    return 0;
}

static int name_self(struct round *round, const char *name)
{
    struct member self = *round_self(round);
    if (name)
        snprintf(self.name, sizeof self.name, "%s", name);
    TRY(members_put(&round->members, &self));
    return member_save(round->uplink->store, &self);
}

/* -ESTALE unless the trunk goes on from the entry at which the store stands. */
static int check_continues(struct round *round)
{
    const struct position *position = &round->position;
    uint64_t last = 0;
    TRY(round_survey(round, &last));
    if (last == position->number || round->root > position->number + 1)
        return 0;
    AUTO_ENTRY next = {0};
    TRY(trunk_get(round->uplink, round->uplink->patience, position->number + 1, &next,
                  round->error));
    return entry_id_equal(next.previous, position->id) ? 0 : -ESTALE;
}

int enrol_add(struct uplink *uplink, const char *name, struct error *error)
{
    struct store *store = uplink->store;
    AUTO_ROUND round = {uplink, .error = error};
    TRY(round_load(&round));
    if (round.position.linked) {
        int result = check_continues(&round);
        if (result == -ESTALE)
            return error_set(error, result,
                             "%s is not this volume's remote, or is an older copy of it; to start "
                             "anew, run 'yore remote remove' first",
                             uplink->config.url);
        TRY(result);
    } else {
        uint64_t last = 0;
        TRY(trunk_newest(uplink, uplink->patience, 0, &last, error));
        if (last)
            return error_set(error, -EEXIST,
                             "%s already holds this volume, and this store is no member; mount "
                             "that with 'yore join', or name a new remote",
                             uplink->config.url);
        TRY(enrol_remove(store));
        TRY(round_load(&round));
        round.position.linked = true;
        TRY(position_save(store, &round.position));
    }
    TRY(name_self(&round, name));
    TRY(store_sync(store));
    return config_save(store, &uplink->config);
}

int enrol_remove(struct store *store)
{
    struct position position;
    AUTO_ARRAY struct members members = {0};
    {
        AUTO_READER reader;
        store_begin(store, &reader);
        TRY(position_load(&reader, &position));
        TRY(members_load(&reader, position.number, &members));
    }
    TRY(config_remove(store));
    TRY(position_save(store, &(struct position){.serial = position.serial}));
    TRY(notes_remove(store, LEDGER_PREFIX));
    TRY(notes_remove(store, OFFER_PREFIX));
    TRY(notes_remove(store, REPLAY_NOTE));
    for (size_t i = 0; i < members.count; i++) { /* history still needs their names */
        members.items[i].number = 0;
        members.items[i].id = (struct entry_id){0};
        TRY(member_save(store, &members.items[i]));
    }
    return store_sync(store);
}

int enrol_is_unfinished(struct store *store)
{
    AUTO_READER reader;
    store_begin(store, &reader);
    struct position position;
    TRY(position_load(&reader, &position));
    AUTO_CONFIG config = {0};
    return position.serial == 0 && config_load(store, &config, NULL) != -ENOENT;
}

int enrol_check_joinable(struct store *store, const struct uplink_config *config,
                         struct error *error)
{
    AUTO_CONFIG earlier = {0};
    int result = config_load(store, &earlier, NULL);
    bool is_new = result == -ENOENT && store_head(store) == 0;
    bool goes_on = result == 0 && enrol_is_unfinished(store) == 1 && earlier.mode == config->mode &&
                   memcmp(&earlier.key, &config->key, sizeof config->key) == 0;
    if ((is_new || goes_on) &&
        memcmp(store_format(store)->volume, config->key.volume, sizeof config->key.volume) == 0)
        return 0;
    return error_set(
        error, -EEXIST,
        "there is a store already; mount it with 'yore mount', or join in a new place");
}

int enrol_join(struct store *store, const struct uplink_config *config, const char *name,
               struct progress progress, struct error *error)
{
    TRY(config_save(store, config));
    AUTO_UPLINK *uplink = NULL;
    TRY(uplink_open(store, config, &uplink, error));
    uplink->patience = PATIENT;
    AUTO_ROUND round = {uplink, .progress = progress, .error = error};
    TRY(round_load(&round));
    TRY(name_self(&round, name));
    TRY(round_pull(&round));
    if (!round.position.number)
        return error_set(error, -ENODATA,
                         "%s has no files yet; run 'yore sync' on the machine that added it",
                         config->url);
    return 0;
}
