#include "store/index.h"

#include <assert.h>
#include <stdatomic.h>

enum {
    ACTIVE,
    FROZEN
};

/* Never changed once readers can see it. */
struct layers {
    _Atomic unsigned references;
    struct memtable *recent[2];
    struct table *table;
};

static void layers_unref(struct layers *layers)
{
    if (!layers || --layers->references)
        return;
    memtable_unref(layers->recent[ACTIVE]);
    memtable_unref(layers->recent[FROZEN]);
    table_unref(layers->table);
    free(layers);
}

/* Takes over the references that it is given, also when it fails. */
static struct layers *layers_new(struct memtable *active, struct memtable *frozen,
                                 struct table *table)
{
    struct layers *layers = active ? malloc(sizeof *layers) : NULL;
    if (layers) {
        *layers = (struct layers){1, {active, frozen}, table};
    } else {
        memtable_unref(active);
        memtable_unref(frozen);
        table_unref(table);
    }
    return layers;
}

static int publish(struct index *index, struct layers *layers)
{
    if (!layers)
        return -ENOMEM;
    pthread_mutex_lock(&index->lock);
    struct layers *old = index->layers;
    index->layers = layers;
    pthread_mutex_unlock(&index->lock);
    layers_unref(old);
    return 0;
}

static int publish_with_active(struct index *index, struct layers *layers)
{
    if (layers)
        index->active = layers->recent[ACTIVE];
    return publish(index, layers);
}

int index_open(struct index *index, const char *folder, uint64_t salt, bool fresh)
{
    *index = (struct index){.lock = PTHREAD_MUTEX_INITIALIZER};
    struct table *table = NULL;
    TRY(table_open(folder, salt, fresh, &table));
    return publish_with_active(index, layers_new(memtable_new(), NULL, table));
}

void index_close(struct index *index)
{
    layers_unref(TAKE(index->layers));
}

void index_adopt(struct index *index, struct index *other)
{
    publish_with_active(index, TAKE(other->layers));
}

bool index_is_damaged(struct index *index)
{
    LOCKED(&index->lock);
    return table_is_damaged(index->layers->table);
}

int index_put(struct index *index, struct slice key, struct slice value)
{
    return memtable_put(index->active, key, &value);
}

int index_remove(struct index *index, struct slice key)
{
    return memtable_put(index->active, key, NULL);
}

size_t index_active_bytes(const struct index *index)
{
    return memtable_bytes(index->active);
}

size_t index_peek_active_bytes(struct index *index)
{
    LOCKED(&index->lock);
    return memtable_bytes(index->layers->recent[ACTIVE]);
}

bool index_has_frozen(struct index *index)
{
    LOCKED(&index->lock);
    return index->layers->recent[FROZEN] != NULL;
}

int index_freeze(struct index *index)
{
    CLEANUP(index_end) struct index_reader reader;
    index_begin(index, &reader);
    struct layers *old = reader.layers;
    assert(!old->recent[FROZEN]);
    return publish_with_active(index, layers_new(memtable_new(), memtable_ref(old->recent[ACTIVE]),
                                                 table_ref(old->table)));
}

int index_commit(struct index *index)
{
    CLEANUP(index_end) struct index_reader reader;
    index_begin(index, &reader);
    struct layers *old = reader.layers;
    if (!old->recent[FROZEN])
        return 0;
    TRY(table_merge(old->table, old->recent[FROZEN]));
    return publish(index,
                   layers_new(memtable_ref(old->recent[ACTIVE]), NULL, table_ref(old->table)));
}

void index_begin(struct index *index, struct index_reader *reader)
{
    LOCKED(&index->lock);
    index->layers->references++;
    *reader = (struct index_reader){.layers = index->layers};
}

void index_end(struct index_reader *reader)
{
    if (reader->table)
        table_end(TAKE(reader->table));
    layers_unref(TAKE(reader->layers));
}

int index_mark_damaged(struct index_reader *reader)
{
    return table_mark_damaged(reader->layers->table);
}

static int enter_block(struct cursor *cursor, struct slice key)
{
    struct index_reader *reader = cursor->reader;
    if (!reader->table)
        TRY(table_begin(reader->layers->table, &reader->table));
    struct block block;
    TRY(table_block(reader->table, key, &block));
    cursor->upper = block.upper;
    block_rows_start(&cursor->rows, &block);
    return 0;
}

static int step_on_disk(struct cursor *cursor)
{
    while (!(cursor->on_disk = block_rows_next(&cursor->rows))) {
        if (!slice_starts(cursor->upper, cursor->prefix))
            return 0; /* later blocks hold only keys beyond the prefix */
        struct key after;
        key_set(&after, cursor->upper);
        after.bytes[after.size++] = 0;
        TRY(enter_block(cursor, key_slice(&after)));
    }
    return 0;
}

static int seek_on_disk(struct cursor *cursor, struct slice key)
{
    TRY(enter_block(cursor, key));
    do
        TRY(step_on_disk(cursor));
    while (cursor->on_disk && slice_compare(key_slice(&cursor->rows.key), key) < 0);
    return 0;
}

/* Moves every layer past the current key. */
static int advance(struct cursor *cursor)
{
    for (size_t i = 0; i < COUNT_OF(cursor->recent); i++) {
        if (cursor->recent[i] && slice_equal(memrow_key(cursor->recent[i]), cursor->key))
            cursor->recent[i] = memrow_next(cursor->recent[i]);
    }
    if (cursor->on_disk && slice_equal(key_slice(&cursor->rows.key), cursor->key))
        return step_on_disk(cursor);
    return 0;
}

/* Takes the least key of any layer, from the newest layer that has it. False for a removal. */
static bool choose(struct cursor *cursor)
{
    bool present = true;
    cursor->valid = cursor->on_disk;
    if (cursor->on_disk) {
        cursor->key = key_slice(&cursor->rows.key);
        cursor->value = cursor->rows.value;
    }
    for (size_t i = COUNT_OF(cursor->recent); i-- > 0;) {
        const struct memrow *row = cursor->recent[i];
        if (row && (!cursor->valid || slice_compare(memrow_key(row), cursor->key) <= 0)) {
            cursor->valid = true;
            cursor->key = memrow_key(row);
            present = memrow_value(row, &cursor->value);
        }
    }
    cursor->valid = cursor->valid && slice_starts(cursor->key, cursor->prefix);
    return present;
}

static int settle(struct cursor *cursor)
{
    while (!choose(cursor) && cursor->valid)
        TRY(advance(cursor));
    return 0;
}

static void start(struct cursor *cursor, struct index_reader *reader, struct slice prefix)
{
    cursor->reader = reader;
    cursor->prefix = prefix;
    cursor->valid = cursor->on_disk = false;
    cursor->recent[ACTIVE] = cursor->recent[FROZEN] = NULL;
}

static const struct memrow *seek_recent(const struct cursor *cursor, size_t layer, struct slice key)
{
    const struct memtable *table = cursor->reader->layers->recent[layer];
    const struct memrow *row = table ? memtable_seek(table, key) : NULL;
    return row && slice_starts(memrow_key(row), cursor->prefix) ? row : NULL;
}

int cursor_seek(struct cursor *cursor, struct index_reader *reader, struct slice prefix,
                struct slice key)
{
    start(cursor, reader, prefix);
    for (size_t i = 0; i < COUNT_OF(cursor->recent); i++)
        cursor->recent[i] = seek_recent(cursor, i, key);
    TRY(seek_on_disk(cursor, key));
    return settle(cursor);
}

int cursor_next(struct cursor *cursor)
{
    assert(cursor->valid);
    TRY(advance(cursor));
    return settle(cursor);
}

int cursor_find(struct cursor *cursor, struct index_reader *reader, struct slice prefix,
                struct slice key)
{
    start(cursor, reader, prefix);
    const struct memrow *row = seek_recent(cursor, ACTIVE, key);
    cursor->recent[ACTIVE] = row ? row : seek_recent(cursor, FROZEN, key);
    if (!cursor->recent[ACTIVE])
        TRY(seek_on_disk(cursor, key));
    bool present = choose(cursor);
    cursor->valid = cursor->valid && present;
    return 0;
}
