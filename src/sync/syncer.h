/*
 * A mounted volume's syncing: in the background, on request, and for the modes that read from the
 * remote. Any thread may call any function, but not during an edit or while serving FUSE.
 *
 * Its locks come before the store's, in this order: setup, round. The access lock and the state
 * lock are short, and may be taken during an edit.
 */
#pragma once

#include "sync/round.h"

struct syncer;

/* For any volume, with a remote or not. Sets the volume's hooks. */
int syncer_open(struct volume *volume, struct reporter reporter, struct syncer **syncer,
                struct error *error);
int syncer_start(struct syncer *syncer);

/* Ends all transfers, for good. These two take NULL. */
void syncer_stop(struct syncer *syncer);
void syncer_close(struct syncer *syncer);

/* Gives the volume a remote, or a new way to the one that it has, whose mode it keeps. */
int syncer_add(struct syncer *syncer, const struct uplink_config *config, const char *name,
               struct error *error);
int syncer_remove(struct syncer *syncer, struct error *error);

/* Work that takes a round of its own. */
struct sync_job {
    int (*run)(struct round *round, void *context); /* NULL for round_exchange */
    void *context;
    struct progress progress;

    struct round_counts counts;
    struct remote_counts traffic;
};

/* Waits for its turn, runs the job and announces what came. -ENOENT if there is no remote. */
int syncer_run(struct syncer *syncer, struct sync_job *job, struct error *error);

struct sync_state {
    char url[URL_LIMIT]; /* empty if there is no remote */
    uint32_t machine;
    enum sync_mode mode;
    int64_t interval;
    uint64_t rate;
    uint64_t cache_size;
    uint64_t cached;
    int64_t synced; /* when a sync last succeeded since mounting, or 0 */
    int failure;    /* of the last, if it did not */
    struct error cause;
};

void syncer_state(struct syncer *syncer, struct sync_state *state);
