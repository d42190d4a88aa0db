/*
 * Beside each segment stands a spare file with a second copy of its records' heads. A head goes
 * there only once the record is durable. So a spare head both proves that a gap in the log is
 * damage and not a torn tail, and says what the gap held.
 *
 * A spare file may have garbage or repeats between its heads; readers skip them.
 */
#pragma once

#include "store/record.h"
#include "store/segments.h"

/* Appends `heads`, which are whole and in order, to the spare files of their segments. */
int spare_append(struct segments *segments, struct slice heads);

/* Makes the spare files durable, from that of the segment that holds `position` on. */
int spare_sync(struct segments *segments, uint64_t position);

/* One spare file in memory. All zeroes is none. */
struct spare {
    struct buffer bytes;
    struct ARRAY(struct record) records; /* by position */
    uint64_t start;
    bool loaded;
};

void spare_free(struct spare *spare);

/* Loads the spare file of the segment at `start`, unless it is loaded. A lost one is empty. */
int spare_load(struct spare *spare, struct segments *segments, uint64_t salt, uint64_t start);

/* The first record at or after `position`, or NULL. */
const struct record *spare_from(const struct spare *spare, uint64_t position);
