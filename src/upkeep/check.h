/*
 * Checking a volume, and repairing it. See docs/checking.md.
 *
 * Both run beside readers and writers, and keep packing and pruning waiting. Neither is to be
 * called during an edit, or by a thread that serves a FUSE request.
 */
#pragma once

#include "upkeep/check_findings.h"
#include "volume/volume.h"

/* Where good bytes may be had. Either call may be NULL; a failure means that it has none. */
struct healers {
    /* A descriptor of the plain file that may hold this state. It need not: it is compared. */
    int (*open_plain)(void *context, const struct inode *inode, struct slice path);
    /* As log_read_data. What it gives is believed. */
    int (*fetch)(void *context, struct blob blob, size_t skip, uint8_t *data, size_t size);
    void *context;
};

struct checking {
    struct progress progress;
    uint64_t unrecovered; /* see struct auditing */

    /* For a repair. */
    const struct caller *caller;
    struct healers healers;
};

/* Adds all that is wrong to `findings`. It writes nothing but an index. */
int check_survey(struct store *store, const struct checking *checking,
                 struct check_findings *findings);

/* Adds the paths that changed after `head` in what a reader shows, as CHECK_ROLLED_BACK. */
int check_rolled_back(struct reader *reader, uint64_t head, struct check_findings *findings);

/*
 * Repairs, and checks again. `findings` may hold those of an earlier survey; it ends up with all
 * that was found, each in its new state. It can be stopped at any point, and run again.
 */
int check_repair(struct volume *volume, const struct checking *checking,
                 struct check_findings *findings);

/* What is known of damage without reading the store's files. */
struct check_status {
    uint64_t places;     /* in the log, that a replay has met and no repair has dealt with */
    uint64_t lost;       /* those of them that took whole changes */
    uint64_t unrepaired; /* findings that the last repair left damaged */
    uint64_t losses;     /* findings that repairs have given up */
    bool lost_end;       /* and no repair has taken note of it */
};

int check_status(struct reader *reader, struct check_status *status);

/* For after a survey that found nothing damaged: what the last repair left has been dealt with. */
int check_note_sound(struct store *store);
