/*
 * Opening a store that is not mounted without writing a byte to it. A shadow is the store as a
 * mount would find it after recovery: its index is a copy in a temporary folder, and all other
 * writes go nowhere. It is for reading only, and keeps mounts out while it is open.
 */
#pragma once

#include "store/indexer.h"
#include "store/store.h"

struct shadow {
    struct disk_io disk; /* first, for its calls to find the rest */
    struct store *store;
    bool lost_format;     /* the spare format file stood in */
    bool damaged_index;   /* the copy had to be built anew */
    uint64_t unrecovered; /* how many bytes of log were past the index */

    int scratch;
    struct buffer scratch_path;
    bool opening;
    struct indexer old_index; /* open if it was not of this log */
};

#define AUTO_SHADOW CLEANUP(shadow_close) struct shadow

/* Refuses as store_open does. The shadow must not move, and is to be closed in either case. */
int shadow_open(struct shadow *shadow, const char *path, struct error *error);

/* It may be called again. */
void shadow_close(struct shadow *shadow);

/* If the log has lost its end, begins a reader of the index that has not. Names can be read. */
bool shadow_begin_lost_end(struct shadow *shadow, struct reader *reader);

/*
 * Readies the real store for store_open, which would refuse it without its format file and would
 * throw an unfit index away. The one is put back, and the other set aside.
 */
int shadow_prepare_repair(struct shadow *shadow);
