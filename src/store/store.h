/*
 * A store: a log, an index that follows it, and the threads that make both durable. Read it
 * through store/view.h, and change it through store/edit.h. Any thread may call any function.
 *
 * Locks, in the order in which they are taken: the lock of a job of packing, the store's write lock
 * (held by an edit), the indexer's commit lock, the log's sync lock, and last the short locks of
 * the log, its shelf, its segments, the index and the watchers.
 */
#pragma once

#include "base/worker.h"
#include "store/format.h"
#include "store/view.h"

struct store;

/* All zeroes gives the defaults. */
struct store_options {
    bool create;   /* make the store if the folder is absent or empty */
    int64_t grace; /* how long to wait for another process to let go of it */
    struct reporter reporter;
    uint64_t volume[2]; /* unless zero, the volume that a store which is being made belongs to */

    /* For tests. */
    struct io *io;
    bool no_threads; /* nothing becomes durable unasked */
    uint64_t segment_size;
    size_t memory_limit;
};

/*
 * Opens and recovers. -EBUSY if it is open already; otherwise it refuses as format_read does, and
 * has then written nothing. It keeps no path, so the folder may be moved or mounted over.
 */
int store_open(const char *path, const struct store_options *options, struct store **store,
               struct error *error);

/* Makes everything durable, and frees the store even if that fails. Takes NULL. */
int store_close(struct store *store);

const struct format *store_format(const struct store *store);

/* Gives the store a new machine id, for one that turns out to be a copy. Not during an edit. */
int store_renew_machine(struct store *store);

/* Set it before anything reads, and clear it only after the last read. */
void store_set_elsewhere(struct store *store, struct elsewhere elsewhere);

/* The store's open folder, borrowed, and the interface through which it is written. */
int store_folder(const struct store *store);
struct io *store_io(struct store *store);

void store_begin(struct store *store, struct reader *reader);

/* The newest change, and the newest that would survive a power cut. */
uint64_t store_head(const struct store *store);
uint64_t store_durable(const struct store *store);

/* Makes every change and note made before the call durable. */
int store_sync(struct store *store);

/* The same, and commits the index, so that the next opening has nothing to replay. */
int store_checkpoint(struct store *store);

/* 0, or the errno of the failure that turned the store read-only. */
int store_failure(struct store *store);

/* Builds the index anew if it is damaged. Not to be called during an edit. */
int store_heal(struct store *store);

/* Evaluates `call`, which begins and ends its own readers; once more if the index was damaged. */
#define HEALING(store, call)                                                                       \
    __extension__({                                                                                \
        int healing_result = (call);                                                               \
        if (healing_result == -EUCLEAN && store_heal(store) == 0)                                  \
            healing_result = (call);                                                               \
        healing_result == -EUCLEAN ? -EIO : healing_result;                                        \
    })

/* Writes a note, in order with the changes. An empty value removes it. Not during an edit. */
int store_put_note(struct store *store, struct slice name, struct slice value);

/* Signals `event`, an eventfd, when the head passes `seen`, or maybe sooner. Always unwatch. */
struct watch {
    int event;
    struct watch *next;
};

void store_watch(struct store *store, struct watch *watch, uint64_t seen);
void store_unwatch(struct store *store, struct watch *watch);

/* As worker_sleep, and also ends when the head passes `seen`. */
bool store_await(struct store *store, struct worker *worker, uint64_t seen, int64_t duration);

struct store_usage {
    uint64_t store_bytes; /* on disk, without the index */
    uint64_t index_bytes;
    struct statvfs disk;
};

int store_measure(struct store *store, struct store_usage *usage);
int store_space(struct store *store, struct statvfs *disk);
