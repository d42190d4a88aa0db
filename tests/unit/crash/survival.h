/*
 * Cuts the power under a rig, mounts what is left, and judges it. The rig itself goes on untouched.
 *
 * What is left must show exactly one of the allowed states, with no report of damage, whichever
 * index comes with it. Some recoveries have their own power cut at each of their steps. Some go on
 * to write or pack, and lose power again.
 */
#pragma once

#include "crash/story.h"

#define CUT_DEPTH 2

struct judge {
    struct random random;
    struct rig rigs[CUT_DEPTH];
    struct ARRAY(struct buffer) indexes; /* each that the rig has had, oldest first */
    struct disk_hook hook;               /* also asked by the disks of the recoveries */
    struct error verdict;                /* why a call gave false */

    size_t cuts;
    size_t later_cuts; /* those of them that came during a recovery, or soon after */
    size_t kills;
    size_t recoveries;
};

#define AUTO_JUDGE CLEANUP(judge_free) struct judge

void judge_make(struct judge *judge, const struct story *story);
void judge_free(struct judge *judge);

/* With the rig's own index, an older one, none and a damaged one. */
bool survives_cut(struct judge *judge, const struct rig *rig, struct span allowed);

/* With the rig's own index alone, and nothing further. */
bool survives_plain_cut(struct judge *judge, const struct rig *rig, struct span allowed);

/*
 * The process dies but the machine goes on, which must keep `acknowledged`. The power may then fail
 * while the next process recovers.
 */
bool survives_kill(struct judge *judge, const struct rig *rig, struct span allowed,
                   const struct state *acknowledged);
