/* One exchange with the remote. A store has only one at a time. */
#pragma once

#include "store/progress.h"
#include "sync/members.h"
#include "sync/uplink.h"
#include "volume/volume.h"

struct round_counts {
    uint64_t received; /* changes */
    uint64_t sent;
    uint64_t conflicts;  /* that were found */
    uint64_t lost_bytes; /* that were sent as lost */
};

struct round {
    struct uplink *uplink;
    struct volume *volume; /* NULL while a new store is being filled */
    bool writes_back;      /* it may wait for the kernel */
    struct progress progress;
    struct reporter reporter;
    struct error *error;

    /* These follow the store as the round goes on. */
    struct position position;
    struct members members;
    uint64_t root;                 /* of the trunk; known after round_pull */
    struct ARRAY(uint64_t) merges; /* the changes that the caller has to announce */
    struct round_counts counts;
    uint64_t moved_before; /* bytes, by the uplink */
};

#define AUTO_ROUND CLEANUP(round_free) struct round

void round_free(struct round *round);

/* Reads the position and the members. Until it has a name, this store goes by that of its host. */
int round_load(struct round *round);

/* Tells the progress how many bytes have moved. */
int round_step(struct round *round, const char *stage);

/* This store among the members. */
const struct member *round_self(const struct round *round);

/*
 * Brings what the trunk has gained into the main line, as one change, or into a new store as it
 * is. If it fails, nothing shows, and the next call goes on where it stopped.
 */
int round_pull(struct round *round);

/* Sends what is unsent as the next entry. -EAGAIN if that needs another pull first. */
int round_push(struct round *round);

/* Pulls and pushes until both are done. */
int round_exchange(struct round *round);

/* Checks that the remote is as far as this store has seen it. Sets `root`, and the newest entry. */
int round_survey(struct round *round, uint64_t *last);
