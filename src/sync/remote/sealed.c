#include "sync/remote/sealed.h"

#include <sodium.h>
#include <xxhash.h>

#include "sync/remote/frames.h"

#define KEY_NAME "key"
#define REMEMBERED_TABLES 1024

/* Fresh memory costs a page fault every 4 KiB, so a little is kept from call to call. */
#define IDLE_KIT_LIMIT 4
#define IDLE_OBJECT_LIMIT (20 * MIB)

/* The memory that one call works in. */
struct kit {
    struct sealed *owner;
    struct workspace workspace;
    struct buffer object;
};

struct remembered {
    uint64_t name_hash;
    struct frame_table *table;
};

struct sealed {
    struct remote *remote;
    struct master_key master;
    uint8_t object_key[MASTER_SECRET_SIZE];
    pthread_mutex_t mutex; /* guards what follows; no other lock is taken under it */
    struct kit *idle[IDLE_KIT_LIMIT];
    size_t idle_count;
    struct remembered tables[REMEMBERED_TABLES]; /* hints: the object may have been replaced */
};

static int about_remote(struct remote *remote, int result, const struct error *cause,
                        struct error *error)
{
    if (result == 0)
        return 0;
    return error_set(error, result, "%s: %s", remote_url(remote), error_text(cause, result));
}

static int fetch_key(struct remote *remote, enum patience patience, struct buffer *object,
                     struct error *error)
{
    int result = remote_get(remote, patience, KEY_NAME, KEY_OBJECT_LIMIT, object, error);
    if (result == -ENOENT)
        return error_set(error, result, "%s holds no volume: it has no object named " KEY_NAME,
                         remote_url(remote));
    if (result == -EFBIG)
        return error_set(error, -EBADMSG, "%s: the remote's key is damaged", remote_url(remote));
    return result;
}

int sealed_start(struct remote *remote, const uint64_t volume[2], struct slice passphrase,
                 struct master_key *key, struct error *error)
{
    AUTO_BUFFER object = {0};
    AUTO_MASTER_KEY made = {0};
    TRY(master_key_generate(&made, volume));
    TRY(master_key_wrap(&made, passphrase, &object, error));
    TRY(remote_prepare(remote, error));

    /* Looks first, since on a server that ignores If-None-Match all would be lost with the key. */
    AUTO_BUFFER existing = {0};
    struct error cause = {0};
    int result = fetch_key(remote, PATIENT, &existing, &cause);
    if (result == -ENOENT)
        result = remote_create(remote, PATIENT, KEY_NAME, buffer_slice(&object), &cause);
    else if (result == 0)
        result = -EEXIST;
    if (result == -EEXIST)
        return error_set(error, result, "%s already holds a volume", remote_url(remote));
    if (result < 0)
        return error_set(error, result, "%s", cause.text);
    *key = made;
    return 0;
}

int sealed_unlock(struct remote *remote, struct slice passphrase, struct master_key *key,
                  struct error *error)
{
    AUTO_BUFFER object = {0};
    TRY(fetch_key(remote, PATIENT, &object, error));
    struct error cause = {0};
    int result = master_key_unwrap(key, buffer_slice(&object), passphrase, &cause);
    return about_remote(remote, result, &cause, error);
}

int sealed_check_key(struct sealed *sealed, enum patience patience, struct error *error)
{
    AUTO_BUFFER object = {0};
    TRY(fetch_key(sealed->remote, patience, &object, error));
    struct error cause = {0};
    int result = master_key_match(&sealed->master, buffer_slice(&object), &cause);
    return about_remote(sealed->remote, result, &cause, error);
}

int sealed_open(struct remote *remote, const struct master_key *key, struct sealed **sealed)
{
    struct sealed *made = calloc(1, sizeof *made);
    if (!made)
        return -ENOMEM;
    made->remote = remote;
    made->master = *key;
    master_key_derive(key, KEY_FOR_OBJECTS, made->object_key);
    pthread_mutex_init(&made->mutex, NULL);
    *sealed = made;
    return 0;
}

static void free_kit(struct kit *kit)
{
    workspace_free(&kit->workspace);
    buffer_free(&kit->object);
    free(kit);
}

void sealed_close(struct sealed *sealed)
{
    if (!sealed)
        return;
    for (size_t i = 0; i < sealed->idle_count; i++)
        free_kit(sealed->idle[i]);
    for (size_t i = 0; i < REMEMBERED_TABLES; i++)
        free(sealed->tables[i].table);
    sodium_memzero(sealed, sizeof *sealed);
    free(sealed);
}

static struct kit *borrow_kit(struct sealed *sealed)
{
    LOCKED(&sealed->mutex);
    if (sealed->idle_count)
        return sealed->idle[--sealed->idle_count];
    struct kit *kit = calloc(1, sizeof *kit);
    if (kit)
        kit->owner = sealed;
    return kit;
}

static void return_kit(struct kit **variable)
{
    struct kit *kit = *variable;
    if (!kit)
        return;
    if (kit->object.capacity > IDLE_OBJECT_LIMIT)
        buffer_free(&kit->object);
    struct sealed *sealed = kit->owner;
    LOCKED(&sealed->mutex);
    if (sealed->idle_count < IDLE_KIT_LIMIT)
        sealed->idle[sealed->idle_count++] = kit;
    else
        free_kit(kit);
}

#define AUTO_KIT CLEANUP(return_kit) struct kit

static struct binding binding_of(const struct sealed *sealed, const char *name)
{
    return (struct binding){sealed->object_key, name};
}

/* Puts the result of a function of frames.h into words. */
static int explain(const struct sealed *sealed, const char *name, int result, struct error *error)
{
    const char *url = remote_url(sealed->remote);
    if (result == -EBADMSG)
        return error_set(error, result,
                         "the object %s on %s is damaged: it was altered, cut short or swapped",
                         name, url);
    if (result == -EPROTONOSUPPORT)
        return error_set(error, result,
                         "the object %s on %s has an unknown format: it needs a newer yore, or "
                         "is damaged",
                         name, url);
    return result < 0 ? error_system(error, result, "cannot use the object %s on %s", name, url)
                      : 0;
}

static int check_name(const char *name, struct error *error)
{
    if (!remote_name_is_valid(slice_text(name)) || strcmp(name, KEY_NAME) == 0)
        return error_set(error, -EINVAL, "\"%s\" is no name for a sealed object", name);
    return 0;
}

static uint64_t hash_name(const char *name)
{
    return XXH3_64bits(name, strlen(name));
}

/* Takes `table`, which may be NULL. */
static void remember_table(struct sealed *sealed, const char *name, struct frame_table *table)
{
    uint64_t hash = hash_name(name);
    LOCKED(&sealed->mutex);
    struct remembered *slot = &sealed->tables[hash % REMEMBERED_TABLES];
    free(slot->table);
    *slot = (struct remembered){hash, table};
}

static struct frame_table *recall_table(struct sealed *sealed, const char *name)
{
    uint64_t hash = hash_name(name);
    LOCKED(&sealed->mutex);
    const struct remembered *slot = &sealed->tables[hash % REMEMBERED_TABLES];
    return slot->table && slot->name_hash == hash ? frames_copy_table(slot->table) : NULL;
}

int sealed_create(struct sealed *sealed, enum patience patience, const char *name,
                  struct slice content, struct error *error)
{
    TRY(check_name(name, error));
    if (content.size > SEALED_CONTENT_LIMIT)
        return error_set(error, -EFBIG, "an object holds at most %zu MiB",
                         SEALED_CONTENT_LIMIT / MIB);
    AUTO_KIT *kit = borrow_kit(sealed);
    if (!kit || frames_seal(&kit->workspace, binding_of(sealed, name), content, &kit->object) < 0)
        return explain(sealed, name, -ENOMEM, error);
    return remote_create(sealed->remote, patience, name, buffer_slice(&kit->object), error);
}

int sealed_get(struct sealed *sealed, enum patience patience, const char *name, size_t limit,
               struct buffer *content, struct error *error)
{
    buffer_clear(content);
    TRY(check_name(name, error));
    AUTO_KIT *kit = borrow_kit(sealed);
    if (!kit)
        return explain(sealed, name, -ENOMEM, error);
    size_t bound = frames_bound(min_u64(limit, SEALED_CONTENT_LIMIT));
    TRY(remote_get(sealed->remote, patience, name, bound, &kit->object, error));
    int result = frames_open_all(&kit->workspace, binding_of(sealed, name),
                                 buffer_slice(&kit->object), limit, content);
    if (result < 0)
        buffer_clear(content);
    return explain(sealed, name, result, error);
}

struct reading {
    struct kit *kit;
    enum patience patience;
    const char *name;
    struct extent wanted;
    uint8_t *data;
};

/* `start` is what is at hand of the object's beginning. */
static int read_frames(const struct reading *reading, const struct frame_table *table,
                       struct slice start, struct error *error)
{
    struct kit *kit = reading->kit;
    const struct sealed *sealed = kit->owner;
    struct extent wanted = reading->wanted;
    if (wanted.offset > table->content_size || wanted.size > table->content_size - wanted.offset)
        return error_set(error, -ERANGE, "the object %s on %s has only %zu bytes", reading->name,
                         remote_url(sealed->remote), table->content_size);
    struct extent place = frames_locate(table, wanted);
    struct slice part;
    if (place.offset + place.size <= start.size) {
        part = slice_of(start.data + place.offset, place.size);
    } else {
        TRY(remote_get_range(sealed->remote, reading->patience, reading->name, place.offset,
                             place.size, &kit->object, error));
        part = buffer_slice(&kit->object);
    }
    int result = frames_open(&kit->workspace, binding_of(sealed, reading->name), table, part,
                             wanted, reading->data);
    return explain(sealed, reading->name, result, error);
}

/* Leaves the object's first bytes in the kit. */
static int fetch_table(struct kit *kit, enum patience patience, const char *name,
                       struct frame_table **table, struct error *error)
{
    struct sealed *sealed = kit->owner;
    TRY(remote_get_range(sealed->remote, patience, name, 0, frames_start(SEALED_CONTENT_LIMIT),
                         &kit->object, error));
    int result = frames_read_table(binding_of(sealed, name), buffer_slice(&kit->object), table);
    if (result < 0)
        return explain(sealed, name, result, error);
    remember_table(sealed, name, frames_copy_table(*table));
    return 0;
}

static int read_afresh(const struct reading *reading, struct error *error)
{
    AUTO_FREE struct frame_table *table = NULL;
    TRY(fetch_table(reading->kit, reading->patience, reading->name, &table, error));
    return read_frames(reading, table, buffer_slice(&reading->kit->object), error);
}

int sealed_size(struct sealed *sealed, enum patience patience, const char *name, uint64_t *size,
                struct error *error)
{
    TRY(check_name(name, error));
    AUTO_KIT *kit = borrow_kit(sealed);
    if (!kit)
        return explain(sealed, name, -ENOMEM, error);
    AUTO_FREE struct frame_table *table = recall_table(sealed, name);
    TRY(table ? 0 : fetch_table(kit, patience, name, &table, error));
    *size = table->content_size;
    return 0;
}

int sealed_read(struct sealed *sealed, enum patience patience, const char *name, uint64_t offset,
                void *data, size_t size, struct error *error)
{
    TRY(check_name(name, error));
    AUTO_KIT *kit = borrow_kit(sealed);
    if (!kit)
        return explain(sealed, name, -ENOMEM, error);
    const struct reading reading = {kit, patience, name, {offset, size}, data};
    AUTO_FREE struct frame_table *table = recall_table(sealed, name);
    if (table) {
        struct error cause = {0};
        int result = read_frames(&reading, table, slice_of(NULL, 0), &cause);
        if (result != -EBADMSG && result != -ERANGE)
            return result < 0 ? error_set(error, result, "%s", cause.text) : 0;
    }
    return read_afresh(&reading, error);
}
