/*
 * The append-only log.
 *
 * - One thread at a time appends; any thread reads and syncs.
 * - When log_append returns, the operating system has the record.
 * - A failed sync, or a failed write other than for want of space, is sticky: every later append
 *   and sync fails, because nobody knows any more what the disk holds.
 * - A read gives the bytes that were written, or fails. It is the same whether they are in a
 *   segment or in a pack.
 */
#pragma once

#include <stdatomic.h>

#include "base/error.h"
#include "store/pack/shelf.h"
#include "store/spare.h"

/* A point between two records. All zeroes is the start of the log. */
struct log_point {
    uint64_t position;
    uint64_t last;     /* the position of the record before */
    uint64_t last_sum; /* and its checksum */
};

static inline struct log_point log_point_after(const struct record *record)
{
    return (struct log_point){record_end(record), record->position, record->sum};
}

struct log {
    struct segments segments;
    uint64_t salt;
    uint64_t segment_size; /* a segment that has reached this size takes no more records */
    struct reporter reporter;
    struct elsewhere elsewhere;

    /* The appender's. */
    struct segment *active;
    struct buffer head;
    uint64_t sealed; /* no segment that starts before this takes more records */

    pthread_mutex_t sync_lock; /* held throughout a sync; taken before `lock` */
    uint64_t spares_synced;    /* under sync_lock */
    uint64_t hinted;           /* under sync_lock */

    pthread_mutex_t lock;
    struct log_point end;
    struct ARRAY(struct segment *) unsynced; /* acquired, so that their errors are not missed */
    bool folder_unsynced;
    struct buffer unspared; /* the heads of the records that are not yet durable */
    _Atomic uint64_t durable;
    _Atomic int failure;

    pthread_mutex_t spare_lock;
    struct spare spare; /* the last spare file that a read needed */

    pthread_mutex_t shelf_lock;
    struct shelf *shelf; /* the packs of now */
    struct frame_cache cache;
};

/* Opens for reading. Only after log_recover, of store/replay.h, does the log take appends. */
int log_open(struct log *log, struct io *io, enum io_mode mode, uint64_t salt);
void log_close(struct log *log);

/* `record` borrows from the log until the next append. */
int log_append(struct log *log, struct slice body, struct slice data, struct record *record);

/* Makes every record appended before the call durable. */
int log_sync(struct log *log);

/* The same, and their spare heads too. */
int log_sync_spares(struct log *log);

/* Starts writing recent records to the disk, so that a later sync finds less to do. */
void log_start_sync(struct log *log);

/* For the appender. Syncs, and has the next record start a new segment. */
int log_seal(struct log *log);

/* Makes a failure sticky, and returns it. */
int log_fail(struct log *log, int code);

struct log_point log_end(struct log *log);

/* A reference to the shelf of now. Reads through it give what they gave now, whatever is rewritten.
 */
struct shelf *log_shelf(struct log *log);

/* Reads the head at `position` into `head`, from the spare file if need be. -EIO if it is lost. */
int log_read_head(struct log *log, uint64_t position, struct buffer *head, struct record *record);

/* Reads `size` bytes from `skip` bytes into the blob. -EIO if a block of them is damaged. */
int log_read_data(struct log *log, struct blob blob, size_t skip, uint8_t *data, size_t size);

/* The same two, through a shelf that the caller holds. */
int log_read_head_in(struct log *log, const struct shelf *shelf, uint64_t position,
                     struct buffer *head, struct record *record);
int log_read_data_in(struct log *log, const struct shelf *shelf, struct blob blob, size_t skip,
                     uint8_t *data, size_t size);

/* Whether the log has the record that `point` comes after. In a pack only its place is compared. */
bool log_has_point(struct log *log, struct log_point point);
