/*
 * The other machines of a shared volume, as a store knows them.
 *
 * Their changes are replayed on lines of their own, the arrivals, with `actor.machine` and `made`
 * as they were there. One change of OP_SYNC then brings the result into the main line. On an
 * arrival, a change of OP_SYNC only sets the stage, and is nobody's version.
 *
 *   arrival/LINE   a setting: `after` as a varint. LINE is 12 hexadecimal digits.
 *   machine/ID     a note: the name as a string, then bytes that are for src/sync. ID is 8 digits.
 */
#pragma once

#include "store/edit.h"

#define MACHINE_NAME_LIMIT 64
#define MACHINE_PREFIX "machine/"

/* Whether a machine can have this name, which then also names its side of a conflict. */
bool machine_name_is_valid(struct slice name);

/* -ENOENT if the volume has no remote, or the machine has not been heard of. */
int machine_name(struct reader *reader, uint32_t machine, struct slice *name);

struct arrival {
    uint64_t line;
    uint64_t after; /* the line's changes up to this one repeat what the store has elsewhere */
};

/* -ENOENT if the line is no arrival. */
int arrival_of(struct reader *reader, uint64_t line, struct arrival *arrival);

/* Oldest first. */
typedef int (*arrival_fn)(void *context, const struct arrival *arrival);
int arrivals_each(struct reader *reader, arrival_fn each, void *context);

int edit_arrival(struct edit *edit, const struct arrival *arrival, bool present);

/*
 * For a moment that was named by its number: if the view is on the main line and that very change
 * was made on another machine's line, moves the view there.
 */
int view_follow_arrival(struct view *view);
