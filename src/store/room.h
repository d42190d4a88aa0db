/*
 * Keeping the end of the disk free, so that a full volume can still be mounted, read and pruned.
 *
 * The reserve is what a rewrite of history needs, and what the index needs to commit. Ordinary
 * changes stop short of it. Removals and upkeep may go a little way into it. Since other programs
 * can fill the disk too, a nameless file can hold the reserve until it is needed.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <unistd.h>

struct store;

/*
 * All zeroes is a store that has not looked at its disk yet. It is under the write lock, but for
 * the atomic estimates, which store_room uses without.
 */
struct room {
    uint64_t credit;          /* bytes that may be appended before the disk is looked at again */
    _Atomic uint64_t reserve; /* for a rewrite, as last measured */
    _Atomic int64_t measured; /* when that was, on the steady clock */
    _Atomic uint64_t granted; /* credit since then */
    uint64_t borrowed;        /* bytes appended since ordinary changes were last admitted */
    _Atomic uint64_t held;    /* the size of the nameless file; 0 if there is none */
    int file;
};

static inline void room_free(struct room *room)
{
    if (room->held)
        close(room->file);
    room->held = 0;
}

/* For store/edit.c, once the credit does not cover `cost`. 0 or -ENOSPC. */
int room_admit(struct store *store, uint64_t cost, bool essential);

/* The functions below are not for use during an edit. */

struct room_report {
    uint64_t disk;     /* its size; 0 if that is unknown */
    uint64_t reserve;  /* bytes that ordinary changes must leave free */
    uint64_t writable; /* bytes that they can still take */
};

/* It never waits for a writer. */
int store_room(struct store *store, struct room_report *report);

/* Sets the reserve aside, as far as the store can need it and the disk has room to spare. */
int store_hold_reserve(struct store *store);

/* Frees it for use, if the disk is short of room. Call it before a rewrite. */
int store_release_reserve(struct store *store);
