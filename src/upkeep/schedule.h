/* The snapshots that `snapshot-every` takes, and thins as they grow old. */
#pragma once

#include "upkeep/cull.h"

struct schedule {
    int64_t wait; /* until the next span of any rule begins; 0 if there is no such rule */
    bool behind;  /* a snapshot may be due then, even if nothing changes any more */
};

/* Takes those that are due: one in each span of `snapshot-every`, if the tree has changed. */
int schedule_take(struct volume *volume, const struct rules *rules, struct schedule *next);

/*
 * Appends the times of the scheduled snapshots within the pruning's path that have had their day.
 * The newest of each path always stays, and so do all of a path that no rule schedules any more.
 */
int schedule_find_expired(struct cull *cull, const struct pruning *pruning, struct reader *reader,
                          struct snapshot_times *times);

bool rules_schedule(const struct rules *rules);
