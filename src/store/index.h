/*
 * The index: ordered rows in three layers. New rows go to the active memtable. That is frozen when
 * it is full, and a frozen one is merged into the table on disk. This file knows nothing of what
 * the rows mean; store/rows.h does.
 *
 * One thread at a time writes and freezes, and one commits. Readers wait for neither.
 */
#pragma once

#include "store/table.h"

struct layers;

struct index {
    pthread_mutex_t lock;
    struct layers *layers;
    struct memtable *active; /* the writer's shortcut into `layers` */
};

/* As table_open. */
int index_open(struct index *index, const char *folder, uint64_t salt, bool fresh);
void index_close(struct index *index);

/* Replaces all rows with those of `other`, which is closed. Readers that have begun go on. */
void index_adopt(struct index *index, struct index *other);

bool index_is_damaged(struct index *index);

int index_put(struct index *index, struct slice key, struct slice value);
int index_remove(struct index *index, struct slice key);
size_t index_active_bytes(const struct index *index);

/* The same, for any thread but the writer. */
size_t index_peek_active_bytes(struct index *index);

bool index_has_frozen(struct index *index);

/* Freezes the active memtable. There must be no frozen one. */
int index_freeze(struct index *index);

/* Merges the frozen memtable, if there is one, into the table. */
int index_commit(struct index *index);

/* Sees every row put before it began, and maybe later ones. Values are valid until it ends. */
struct index_reader {
    struct layers *layers;
    struct table_reader *table; /* begun when it is first needed */
};

void index_begin(struct index *index, struct index_reader *reader);
void index_end(struct index_reader *reader);

/* For a row that has a good checksum and makes no sense. Returns -EUCLEAN. */
int index_mark_damaged(struct index_reader *reader);

/* The rows whose keys start with a prefix, in order. */
struct cursor {
    bool valid; /* whether it is on a row */
    struct slice key;
    struct slice value;

    struct index_reader *reader;
    struct slice prefix;
    const struct memrow *recent[2];
    bool on_disk;
    struct slice upper;
    struct block_rows rows;
};

/* Goes to the first row at or after `key`. The prefix is borrowed for the cursor's life. */
int cursor_seek(struct cursor *cursor, struct index_reader *reader, struct slice prefix,
                struct slice key);
int cursor_next(struct cursor *cursor);

/*
 * As cursor_seek, but stops at the first layer that has any such row, and the cursor cannot move
 * on. That finds the right row where newer rows sort first, and is much faster for recent ones.
 */
int cursor_find(struct cursor *cursor, struct index_reader *reader, struct slice prefix,
                struct slice key);
