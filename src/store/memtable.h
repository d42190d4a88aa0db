/*
 * Recent rows of the index, in order: a skip list in an arena. One thread writes while any number
 * read without locks. Nothing is freed before the whole table is, so slices stay valid till then.
 */
#pragma once

#include "base/bytes.h"

struct memtable;
struct memrow;

/* With one reference; NULL if memory ran out. */
struct memtable *memtable_new(void);
struct memtable *memtable_ref(struct memtable *table);
void memtable_unref(struct memtable *table);

/* Adds or replaces a row. A NULL value marks the key as removed. */
int memtable_put(struct memtable *table, struct slice key, const struct slice *value);

/* The memory that its rows take. For the writer only. */
size_t memtable_bytes(const struct memtable *table);

/* The first row at or after `key`, or NULL. */
const struct memrow *memtable_seek(const struct memtable *table, struct slice key);

const struct memrow *memrow_next(const struct memrow *row);
struct slice memrow_key(const struct memrow *row);

/* False if the row marks a removal. */
bool memrow_value(const struct memrow *row, struct slice *value);
