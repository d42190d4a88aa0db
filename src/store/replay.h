/*
 * Reading the log in order, and recovery.
 *
 * Where the chain of records breaks, there are two cases. If anything proves that the log was
 * durable past that point (a spare head, or what a later record says of itself), it is damage: it
 * is reported, and reading goes on. Otherwise it is a torn tail, and the log ends there.
 */
#pragma once

#include "store/log.h"

struct replay {
    int (*record)(void *context, const struct record *record);
    /* The log is damaged from `from` to `to`. Unless `lost`, its records are still passed on. */
    int (*damage)(void *context, uint64_t from, uint64_t to, bool lost);
    void *context;
    bool verify; /* check all data, and not only what a crash may have torn */
};

/* Passes on the records after `from` that start before `until`. Writes nothing. */
int log_replay(struct log *log, struct log_point from, uint64_t until, const struct replay *replay);

/*
 * The same for a range that starts between two records, through a shelf that the caller holds. A
 * NULL shelf gives the segments' own records.
 */
int log_replay_range(struct log *log, const struct shelf *shelf, struct range range,
                     const struct replay *replay);

/*
 * Passes on all records after `from`, each durable by then, cuts off a torn tail, and readies the
 * log for appends. It can be interrupted at any point and run again.
 */
int log_recover(struct log *log, struct log_point from, const struct replay *replay);
