#include "store/memtable.h"

#include <stdatomic.h>

#include "base/map.h"

#define MAX_HEIGHT 10
#define SLAB_SIZE (256 * KIB)

struct value {
    uint32_t size;
    uint8_t bytes[];
};

/* The key follows the last of `next`. */
struct memrow {
    _Atomic(const struct value *) value;
    uint16_t key_size;
    uint16_t height;
    _Atomic(struct memrow *) next[];
};

struct slab {
    struct slab *older;
    size_t free;
    uint64_t bytes[];
};

struct memtable {
    _Atomic unsigned references;
    struct memrow *head;
    struct slab *slab;
    _Atomic size_t bytes;
    uint64_t rows;
};

static void *allocate(struct memtable *table, size_t size)
{
    size = (size + sizeof(uint64_t) - 1) / sizeof(uint64_t) * sizeof(uint64_t);
    if (!table->slab || table->slab->free < size) {
        size_t capacity = max_u64(size, SLAB_SIZE);
        struct slab *slab = malloc(sizeof *slab + capacity);
        if (!slab)
            return NULL;
        *slab = (struct slab){.older = table->slab, .free = capacity};
        table->slab = slab;
    }
    /* There is one writer, so this needs no locked instruction. */
    atomic_store_explicit(&table->bytes, table->bytes + size, memory_order_relaxed);
    table->slab->free -= size;
    return (uint8_t *)table->slab->bytes + table->slab->free;
}

static struct memrow *new_row(struct memtable *table, struct slice key, size_t height)
{
    struct memrow *row = allocate(table, sizeof *row + height * sizeof row->next[0] + key.size);
    if (!row)
        return NULL;
    row->key_size = (uint16_t)key.size;
    row->height = (uint16_t)height;
    for (size_t level = 0; level < height; level++)
        atomic_init(&row->next[level], NULL);
    slice_copy((void *)&row->next[height], key);
    return row;
}

struct memtable *memtable_new(void)
{
    struct memtable *table = calloc(1, sizeof *table);
    if (!table)
        return NULL;
    table->references = 1;
    table->head = new_row(table, slice_of(NULL, 0), MAX_HEIGHT);
    table->bytes = 0;
    if (table->head)
        return table;
    free(table);
    return NULL;
}

struct memtable *memtable_ref(struct memtable *table)
{
    if (table)
        table->references++;
    return table;
}

void memtable_unref(struct memtable *table)
{
    if (!table || --table->references)
        return;
    while (table->slab) {
        struct slab *older = table->slab->older;
        free(table->slab);
        table->slab = older;
    }
    free(table);
}

size_t memtable_bytes(const struct memtable *table)
{
    return table->bytes;
}

struct slice memrow_key(const struct memrow *row)
{
    return slice_of((const void *)&row->next[row->height], row->key_size);
}

static struct memrow *next_at(const struct memrow *row, size_t level)
{
    return atomic_load_explicit(&row->next[level], memory_order_acquire);
}

const struct memrow *memrow_next(const struct memrow *row)
{
    return next_at(row, 0);
}

bool memrow_value(const struct memrow *row, struct slice *value)
{
    const struct value *stored = atomic_load_explicit(&row->value, memory_order_acquire);
    if (stored)
        *value = slice_of(stored->bytes, stored->size);
    return stored != NULL;
}

/* Finds the first row at or after `key`, and the row before that place on every level. */
static struct memrow *descend(const struct memtable *table, struct slice key,
                              struct memrow *before[MAX_HEIGHT])
{
    struct memrow *row = table->head;
    struct memrow *after = NULL;
    for (size_t level = MAX_HEIGHT; level-- > 0;) {
        struct memrow *next = next_at(row, level);
        while (next && next != after && slice_compare(memrow_key(next), key) < 0) {
            row = next;
            next = next_at(row, level);
        }
        after = next;
        before[level] = row;
    }
    return after;
}

const struct memrow *memtable_seek(const struct memtable *table, struct slice key)
{
    struct memrow *before[MAX_HEIGHT];
    return descend(table, key, before);
}

int memtable_put(struct memtable *table, struct slice key, const struct slice *value)
{
    struct value *stored = value ? allocate(table, sizeof *stored + value->size) : NULL;
    if (value) {
        if (!stored)
            return -ENOMEM;
        stored->size = (uint32_t)value->size;
        slice_copy(stored->bytes, *value);
    }

    struct memrow *before[MAX_HEIGHT];
    struct memrow *row = descend(table, key, before);
    if (row && slice_equal(memrow_key(row), key)) {
        atomic_store_explicit(&row->value, stored, memory_order_release);
        return 0;
    }

    /* One row in four rises to the next level. */
    uint64_t dice = hash_mix(++table->rows) | UINT64_C(1) << (2 * (MAX_HEIGHT - 1));
    size_t height = 1 + (size_t)__builtin_ctzll(dice) / 2;
    row = new_row(table, key, height);
    if (!row)
        return -ENOMEM;
    atomic_init(&row->value, stored);
    for (size_t level = 0; level < height; level++)
        atomic_init(&row->next[level], next_at(before[level], level));
    for (size_t level = 0; level < height; level++)
        atomic_store_explicit(&before[level]->next[level], row, memory_order_release);
    return 0;
}
