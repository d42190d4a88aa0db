/*
 * Keeps an index in step with a log. The index is a function of the log alone, so feeding the same
 * records again, from the start or from the last checkpoint, gives the same rows.
 *
 * One thread at a time feeds and freezes. Any thread commits.
 */
#pragma once

#include "store/replay.h"
#include "store/timeline.h"

/* How far the index has come. It is stored with every commit. */
struct checkpoint {
    struct log_point at;
    uint64_t head;
    int64_t time;      /* of the head */
    struct damage gap; /* if `lost`, damage that no change has followed yet */
    bool losses;       /* whether any change was ever lost */
};

struct indexer {
    struct index index;
    struct log *log;
    uint64_t epoch; /* of the history that it is an index of */
    struct checkpoint reached;
    uint64_t frozen_at;  /* the position of the last checkpoint */
    size_t memory_limit; /* of the active memtable */
    struct buffer value;
    pthread_mutex_t commit_lock;
};

/*
 * Opens the index in `folder`, or if `fresh` replaces it with an empty one. -EUCLEAN if it is
 * damaged, or does not belong to this log; `reached` then still says what it claimed, if anything.
 */
int indexer_open(struct indexer *indexer, const char *folder, struct log *log, size_t memory_limit,
                 bool fresh);
void indexer_close(struct indexer *indexer);

/*
 * Takes over the rows and the checkpoint of `other`, which stays to be closed. In the same instant
 * `shelf`, unless it is NULL, becomes the log's; the caller releases the one before.
 */
void indexer_adopt(struct indexer *indexer, struct indexer *other, struct shelf *shelf);

/* A reader of everything up to `head`, which has been fed. */
void indexer_begin(struct indexer *indexer, uint64_t head, struct reader *reader);

/* Feeds the next record. After a failure the index is of no use until it is fed that again. */
int indexer_feed(struct indexer *indexer, const struct record *record);

/* Callbacks that feed what log_replay or log_recover finds, and commit as memory fills. */
struct replay indexer_replay(struct indexer *indexer);

/* Whether enough has been fed, in memory or in bytes of log to replay, to call for a commit. */
bool indexer_is_full(const struct indexer *indexer);

/* Sets all that has been fed aside for the next commit, after committing what was waiting. */
int indexer_freeze(struct indexer *indexer);

/* Makes the log durable, and then the frozen rows. */
int indexer_commit(struct indexer *indexer);

/* Both. */
int indexer_flush(struct indexer *indexer);
