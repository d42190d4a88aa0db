/*
 * Where a store stands on the trunk. All of it is in the store, so any thread may ask, with any
 * reader. docs/format-remote.md gives the bytes.
 */
#pragma once

#include "store/edit.h"

/* Names one entry of the trunk. Random; all zeroes is none. */
struct entry_id {
    uint64_t half[2];
};

static inline bool entry_id_equal(struct entry_id a, struct entry_id b)
{
    return a.half[0] == b.half[0] && a.half[1] == b.half[1];
}

void put_entry_id(struct buffer *buffer, struct entry_id id);
struct entry_id get_entry_id(struct decoder *decoder);

struct position {
    uint64_t serial; /* counts the times that it was saved */
    bool linked;     /* the volume has a remote */

    uint64_t number; /* of the newest entry that the main line includes; 0 for none */
    struct entry_id id;

    uint64_t base; /* the last moment at which the main line was a state of the trunk */
    /* If other machines' changes were merged with unsent ones since: */
    uint64_t merged; /* the last such merge, and otherwise 0 */
    uint64_t line;   /* where the state of entry `number` is; otherwise the main line at `base` */
    uint64_t moment;
};

/* All zeroes for a volume that never had a remote. */
int position_load(struct reader *reader, struct position *position);

/* These count up the serial. The first writes a note; the second is part of the edit's change. */
int position_save(struct store *store, struct position *position);
int edit_position(struct edit *edit, struct position *position);

/* An entry that is being written, or may have been: a reply can get lost. */
#define OFFER_PREFIX "sync/offer/"

/* Present from the first change that is replayed until they have been merged. */
#define REPLAY_NOTE "sync/replay"

/* What pruning and purging must leave for the sake of the remote. */
struct sync_hold {
    bool linked; /* the volume has a remote. If not, nothing is held. */
    /*
     * The remote has, or has had, the main line up to this moment; 0 if nothing has been sent.
     * Neither may alter what the main line shows at this moment. Pruning must also leave every
     * later change, of any line, as it is. It is also 0 during a replay, which may share any bytes.
     */
    uint64_t base;
    bool busy; /* a sync is unfinished, and purging must wait for it */
};

int sync_hold(struct reader *reader, struct sync_hold *hold);
