/* The inside of a store, for the files of this folder. */
#pragma once

#include "store/indexer.h"
#include "store/room.h"
#include "store/store.h"

#define INDEX_PATH_SIZE 48
#define NEW_INDEX_SUFFIX ".new" /* of the folder in which a rewrite builds the next index */

struct store {
    int folder; /* holds the lock that keeps other processes out */
    struct disk_io disk;
    struct io *io;
    struct format format;
    struct reporter reporter;
    char index_path[INDEX_PATH_SIZE];
    struct log log;
    _Atomic uint64_t head;
    _Atomic uint64_t durable;
    _Atomic bool failure_reported;
    uint64_t claimed; /* the newest change that the index had seen when the store was opened */

    pthread_mutex_t write_lock;
    struct indexer indexer; /* fed under the write lock */
    struct buffer body;     /* of the edit in progress */
    uint64_t hinted;        /* the position at which the syncer was last hurried */
    struct room room;

    struct worker syncer;
    struct worker committer;
    _Atomic bool unsynced;    /* the syncer knows of records to sync */
    _Atomic bool uncommitted; /* the committer knows of rows to commit */

    pthread_mutex_t job_lock; /* held throughout packing or rewriting; see store/pack/job.h */
    _Atomic unsigned jobs_waiting;
    uint64_t pack_limit; /* how much of the log one pack takes, at most */
    uint64_t last_serial;
    struct ranges unpackable; /* segments that were found damaged */
    bool unsweepable;         /* damage has stopped a sweep */

    pthread_mutex_t watch_lock;
    struct watch *_Atomic watches;
};

/* Under the write lock: appends a record, feeds it to the index and shows it to readers. */
int store_append(struct store *store, struct slice body, struct slice data);

/* Under the write lock: builds the index anew from the log. */
int store_rebuild(struct store *store);

/* Puts the files of the new index in the place of the old ones, or removes them. */
int store_move_new_index(struct store *store);
void store_remove_new_index(struct store *store);

/* Says, once, that the store has turned read-only, if it has. Returns `result`. */
int store_check_failure(struct store *store, int result);

int background_start(struct store *store);
void background_stop(struct store *store);

/* Under the write lock: tells the threads and the watchers that a record was appended. */
void background_notify(struct store *store);
