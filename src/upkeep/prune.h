/* Pruning and purging: making a cull, and rewriting the store to match while writers go on. */
#pragma once

#include "upkeep/losses.h"

struct prune_options {
    bool dry_run;
    bool background; /* give way, with -ECANCELED, to other rewriting or packing */
    bool itemize;    /* fill in the lists of `losses` */
};

/* All zeroes is empty. */
struct prune_result {
    struct losses losses;
    bool switched;  /* history has changed, even if the call failed: announce it */
    uint64_t freed; /* bytes of the store's files; in a dry run an estimate */
    int64_t wait;   /* until the same rules may drop more by age; FOREVER if only after a change */
};

#define AUTO_PRUNE_RESULT CLEANUP(prune_result_free) struct prune_result

void prune_result_free(struct prune_result *result);

/*
 * With no `rules`, those of the volume apply. It plans again if something that it would drop comes
 * into use, and gives -EAGAIN only if that keeps happening. Not during an edit.
 */
int prune_history(const struct pruning *pruning, const struct prune_options *options,
                  struct prune_result *result, struct error *error);

/* Whether the store has a line that no clone and no other machine names: 1 or 0. It is quick. */
int prune_has_nameless_lines(struct reader *reader);
