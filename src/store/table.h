/*
 * The part of the index that is on disk: blocks of rows in LMDB. Any sign of damage gives
 * -EUCLEAN, and marks the table so that its owner can build another.
 */
#pragma once

#include "store/block.h"
#include "store/memtable.h"

#define TABLE_DATA_FILE "data.mdb"
#define TABLE_LOCK_FILE "lock.mdb"

struct table;
struct table_reader;

/* Opens the table in `folder`, or if `fresh` replaces it with an empty one. Has one reference. */
int table_open(const char *folder, uint64_t salt, bool fresh, struct table **table);
struct table *table_ref(struct table *table);
void table_unref(struct table *table);

bool table_is_damaged(const struct table *table);
int table_mark_damaged(struct table *table); /* returns -EUCLEAN */

/* Adds, replaces and removes rows as `rows` says, atomically and durably. One thread at a time. */
int table_merge(struct table *table, const struct memtable *rows);

/* A reader sees the table as it was when it began. Its blocks are valid until it ends. */
int table_begin(struct table *table, struct table_reader **reader);
void table_end(struct table_reader *reader);

/* The block that would hold `key`. */
int table_block(struct table_reader *reader, struct slice key, struct block *block);
