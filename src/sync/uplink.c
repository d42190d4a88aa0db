#include "sync/uplink.h"

#include <sodium.h>
#include <xxhash.h>

#define SYNC_FOLDER "sync"
#define CONFIG_FILE SYNC_FOLDER "/remote"
#define INVENTORY_FILE SYNC_FOLDER "/inventory"
#define UNFINISHED ".new"
#define CONFIG_VERSION 1

const char *mode_name(enum sync_mode mode)
{
    static const char *const names[MODE_COUNT] = {"full", "lazy", "remote"};
    return names[mode];
}

void config_wipe(struct uplink_config *config)
{
    sodium_memzero(config, sizeof *config);
}

static void put_config(struct buffer *bytes, const struct uplink_config *config)
{
    AUTO_SECRET key = {0};
    master_key_save(&config->key, &key);
    put_varint(bytes, CONFIG_VERSION);
    put_string(bytes, slice_text(config->url));
    put_varint(bytes, config->mode);
    put_varint(bytes, (uint64_t)config->interval);
    put_varint(bytes, config->rate);
    put_varint(bytes, config->cache_size);
    put_string(bytes, buffer_slice(&key));
    put_credentials(bytes, &config->credentials);
    bytes->failed |= key.failed;
}

static int config_decode(struct slice bytes, struct uplink_config *config, struct error *error)
{
    struct decoder decoder = decoder_of(bytes);
    if (get_varint(&decoder) > CONFIG_VERSION)
        return error_set(error, -EPROTONOSUPPORT, "the remote was set up by a newer yore");
    config_wipe(config);
    slice_copy(config->url, get_bytes(&decoder, get_at_most(&decoder, URL_LIMIT - 1)));
    config->mode = (enum sync_mode)get_at_most(&decoder, MODE_COUNT - 1);
    config->interval = (int64_t)get_at_most(&decoder, INT64_MAX / 8);
    config->rate = get_varint(&decoder);
    config->cache_size = get_varint(&decoder);
    struct slice key = get_string(&decoder);
    TRY(decoder_status(&decoder));
    TRY(master_key_load(&config->key, key, error));
    return credentials_from_text(&config->credentials, decoder.rest, error);
}

int config_to_text(const struct uplink_config *config, struct buffer *text)
{
    AUTO_SECRET bytes = {0};
    put_config(&bytes, config);
    buffer_clear(text);
    if (bytes.failed || !buffer_extend(text, 2 * bytes.size + 1))
        return -ENOMEM;
    sodium_bin2hex((char *)text->data, text->size--, bytes.data, bytes.size);
    return 0;
}

int config_from_text(struct slice text, struct uplink_config *config, struct error *error)
{
    AUTO_SECRET bytes = {0};
    if (!buffer_extend(&bytes, text.size / 2))
        return -ENOMEM;
    if (sodium_hex2bin(bytes.data, bytes.size, (const char *)text.data, text.size, NULL, NULL,
                       NULL) < 0)
        return -EINVAL;
    return config_decode(buffer_slice(&bytes), config, error);
}

/* Both files end with a checksum. */
static int read_file(struct store *store, const char *path, struct buffer *content)
{
    TRY(io_read_file(store_io(store), path, SEALED_CONTENT_LIMIT, content));
    if (content->size < sizeof(uint64_t))
        return -EBADMSG;
    content->size -= sizeof(uint64_t);
    uint64_t sum = load_u64(content->data + content->size);
    return sum == XXH3_64bits(content->data, content->size) ? 0 : -EBADMSG;
}

static int replace_file(struct store *store, const char *path, const char *unfinished,
                        struct buffer *content)
{
    struct io *io = store_io(store);
    put_u64(content, XXH3_64bits(content->data, content->size));
    TRY(buffer_status(content));
    TRY(format_ensure_folder(io, SYNC_FOLDER));
    int file = io->open(io, unfinished, IO_CREATE);
    TRY(file);
    int result = io->truncate(io, file, 0);
    if (result == 0)
        result = io->write(io, file, 0, &(struct slice){content->data, content->size}, 1);
    if (result == 0)
        result = io->sync(io, file);
    io->close(io, file);
    TRY(result);
    TRY(io->rename(io, unfinished, path));
    return io->sync_folder(io, SYNC_FOLDER);
}

int config_load(struct store *store, struct uplink_config *config, struct error *error)
{
    AUTO_SECRET bytes = {0};
    int result = read_file(store, CONFIG_FILE, &bytes);
    if (result == -ENOENT)
        return error_set(error, result,
                         "the volume has no remote; give it one with 'yore remote add'");
    if (result < 0)
        return error_system(error, result,
                            "run 'yore remote add' again, because the store's file " CONFIG_FILE
                            " cannot be read");
    return config_decode(buffer_slice(&bytes), config, error);
}

int config_save(struct store *store, const struct uplink_config *config)
{
    AUTO_SECRET bytes = {0};
    put_config(&bytes, config);
    return replace_file(store, CONFIG_FILE, CONFIG_FILE UNFINISHED, &bytes);
}

int config_remove(struct store *store)
{
    static const char *const files[] = {INVENTORY_FILE, CONFIG_FILE UNFINISHED, CONFIG_FILE};
    struct io *io = store_io(store);
    TRY(format_ensure_folder(io, SYNC_FOLDER));
    for (size_t i = 0; i < COUNT_OF(files); i++) {
        TRY(or_absent(io->remove(io, files[i])));
    }
    return io->sync_folder(io, SYNC_FOLDER);
}

/* The file only lets a cache work offline. Without it, the next sync fetches the inventory. */
static void recall_inventory(struct uplink *uplink)
{
    AUTO_BUFFER bytes = {0};
    if (read_file(uplink->store, INVENTORY_FILE, &bytes) < 0 ||
        inventory_decode(buffer_slice(&bytes), &uplink->inventory) < 0)
        inventory_free(&uplink->inventory);
}

int uplink_open(struct store *store, const struct uplink_config *config, struct uplink **uplink,
                struct error *error)
{
    AUTO_UPLINK *made = malloc(sizeof *made);
    if (!made)
        return -ENOMEM;
    *made =
        (struct uplink){store, *config, .patience = config->mode == MODE_REMOTE ? BRIEF : PATIENT,
                        .lock = PTHREAD_MUTEX_INITIALIZER};
    const struct remote_options options = {config->rate, config->rate, 0};
    TRY(remote_open(config->url, &config->credentials, &options, &made->remote, error));
    TRY(sealed_open(made->remote, &config->key, &made->sealed));
    recall_inventory(made);
    *uplink = TAKE(made);
    return 0;
}

void uplink_close(struct uplink *uplink)
{
    if (!uplink)
        return;
    sealed_close(uplink->sealed);
    remote_close(uplink->remote);
    inventory_free(&uplink->inventory);
    config_wipe(&uplink->config);
    free(uplink);
}

bool uplink_has(struct uplink *uplink, struct data_range *range)
{
    LOCKED(&uplink->lock);
    return inventory_has(&uplink->inventory, range);
}

uint64_t uplink_held(struct uplink *uplink, uint64_t object)
{
    LOCKED(&uplink->lock);
    return inventory_held(&uplink->inventory, object);
}

void uplink_stamp(struct uplink *uplink, struct trunk_entry *entry)
{
    LOCKED(&uplink->lock);
    entry->epoch = uplink->inventory.epoch;
    entry->inventory = uplink->inventory.id;
}

int uplink_learn(struct uplink *uplink, enum patience patience, const struct trunk_entry *entry,
                 struct error *error)
{
    struct trunk_entry known = {0};
    uplink_stamp(uplink, &known);
    if (known.epoch >= entry->epoch)
        return 0;
    struct object_name name = part_name(entry->inventory);
    AUTO_BUFFER bytes = {0};
    AUTO_INVENTORY inventory = {0};
    TRY(uplink_get(uplink, patience, name.text, &bytes, error));
    int result = inventory_decode(buffer_slice(&bytes), &inventory);
    if (result == 0 && (inventory.id != entry->inventory || inventory.epoch != entry->epoch))
        result = -EBADMSG;
    TRY(uplink_malformed(uplink, result, name.text, error));

    LOCKED(&uplink->lock);
    if (uplink->inventory.epoch >= inventory.epoch)
        return 0;
    struct inventory old = uplink->inventory;
    uplink->inventory = inventory;
    inventory = old;
    return replace_file(uplink->store, INVENTORY_FILE, INVENTORY_FILE UNFINISHED, &bytes);
}

static int explain_absence(const struct uplink *uplink, int result, const char *name,
                           struct error *error)
{
    if (result != -ENOENT)
        return result;
    return error_set(error, result, "the object %s is missing from %s", name, uplink->config.url);
}

int uplink_get(struct uplink *uplink, enum patience patience, const char *name,
               struct buffer *content, struct error *error)
{
    int result = sealed_get(uplink->sealed, patience, name, SEALED_CONTENT_LIMIT, content, error);
    return explain_absence(uplink, result, name, error);
}

int uplink_locate(struct uplink *uplink, struct data_range *range, struct error *error)
{
    if (range->object == LOST_OBJECT)
        return error_set(error, -EIO, "the data was damaged before it could be sent");
    if (!uplink_has(uplink, range))
        return error_set(error, -ENODATA, "the data has been pruned from %s", uplink->config.url);
    return 0;
}

int uplink_read(struct uplink *uplink, enum patience patience, struct data_range range,
                uint8_t *data, struct error *error)
{
    TRY(uplink_locate(uplink, &range, error));
    struct object_name name = data_name(range.object, range.edition);
    int result =
        sealed_read(uplink->sealed, patience, name.text, range.offset, data, range.length, error);
    return explain_absence(uplink, result, name.text, error);
}

int uplink_malformed(const struct uplink *uplink, int result, const char *name, struct error *error)
{
    if (result == -EPROTONOSUPPORT)
        return error_set(error, result, "the object %s on %s needs a newer yore", name,
                         uplink->config.url);
    if (result == -EBADMSG)
        return error_set(error, result, "the object %s on %s is malformed", name,
                         uplink->config.url);
    return result;
}
