/*
 * Packs a store in the background. It waits for a pause in the writing, runs at the lowest priority
 * for processor and disk, and rests whenever changes are being made. With nothing to pack it sleeps
 * until the next change.
 */
#pragma once

#include "store/packing.h"

struct packer_rules {
    int64_t pause;    /* after so long without a change, */
    uint64_t worth;   /* so many bytes of log are packed */
    int64_t rest;     /* after so long, */
    uint64_t least;   /* so many are */
    uint64_t backlog; /* so many bytes of full segments are packed without waiting for a pause */
};

extern const struct packer_rules packer_defaults;

struct packer;

int packer_start(struct store *store, const struct packer_rules *rules, struct reporter reporter,
                 struct packer **packer);

/* Ends the work at its next step, which is milliseconds away unless it is syncing. Both take NULL.
 */
void packer_stop(struct packer *packer);
void packer_free(struct packer *packer);

bool packer_is_working(const struct packer *packer);
