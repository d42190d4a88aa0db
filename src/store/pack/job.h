/*
 * One run of packing, sweeping or rewriting. A store has one at a time, and nothing else changes
 * its shelf. New packs go on a draft, which becomes the store's shelf in one step or is thrown
 * away.
 */
#pragma once

#include "store/pack/given_up.h"
#include "store/pack/known.h"
#include "store/pack/read.h"
#include "store/progress.h"
#include "store/state.h"

struct job {
    struct store *store; /* set while the job has its turn */
    struct log *log;
    struct progress progress;
    bool background;     /* gives way to a job that waits */
    bool despite_damage; /* goes on without what is in `given_up` */
    uint64_t end;        /* of the part of the log that it works on, which takes no more records */
    uint64_t head; /* a change that is before `end`, and the newest such if the log was sealed */

    struct frame_cache cache; /* its own, so that it pushes nothing out of the readers' */
    struct shelf *shelf;      /* the store's packs */
    struct shelf *draft;
    struct shelf *prepared;
    struct packs made; /* owned until they are committed */
    struct known known;
    struct given_up given_up;

    const char *stage;
    uint64_t done;
    uint64_t total;
    uint64_t unreported;
};

#define AUTO_JOB CLEANUP(job_end) struct job

/* Waits for its turn. The job must be ended in either case. */
int job_begin(struct job *job, struct store *store, const struct progress *progress,
              bool background);
void job_end(struct job *job);

/* Sets `despite_damage`, and loads what it applies to. */
int job_accept_damage(struct job *job);

/* For a replay that meets damage: -EBADMSG if changes are lost and the job must not go on. */
int job_meet_damage(const struct job *job, uint64_t from, uint64_t to, bool lost);

/* Makes the log durable and sets `end`: before the active segment, or after it if `seal`. */
int job_take_log(struct job *job, bool seal);

void job_stage(struct job *job, const char *stage, uint64_t total);

/* Counts bytes as done and as much or more work. Fails if the job is to stop. */
int job_step(struct job *job, uint64_t done, uint64_t work);

/* A pack, or else a segment. */
struct unit {
    struct range range;
    struct pack *pack;
};

struct units ARRAY(struct unit);

/* Replaces `units` with those that hold the heads or the data of the log, up to `end`. */
int job_units(struct job *job, enum pack_kind kind, struct units *units);

/* Opens the writer on a new pack, for the caller to put on the draft. */
int job_new_pack(struct job *job, enum pack_kind kind, struct range range,
                 struct pack_writer *writer);

/* Removes the newest of those, which is not on the draft. */
void job_drop_pack(struct job *job);

/* Removes all new packs, and starts the draft again. */
int job_discard(struct job *job);

/* Makes the draft the store's shelf, and removes what it replaces. */
int job_commit(struct job *job);

/*
 * The same in three steps, of which only the second is atomic and need hold any lock. It adopts
 * `indexer` too, unless that is NULL. If it fails, the store turns read-only.
 */
int job_prepare(struct job *job);
int job_switch(struct job *job, struct indexer *indexer);
int job_clear_away(struct job *job);
