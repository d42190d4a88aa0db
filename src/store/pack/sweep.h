/* Dropping the data that no fact refers to. */
#pragma once

#include "store/pack/job.h"

/* Adds the keys that a record with this body refers to, and maybe numbers that are no keys. */
int live_add(struct ranges *live, const struct record *record, struct slice body);

/*
 * Leaves, of the data before `end`, only the live keys and the literals that they or later data
 * need. Each file is replaced in a step of its own. -EBADMSG if damage stands in the way.
 */
int sweep_run(struct job *job, struct ranges *live, uint64_t end);

/* About how many bytes that would free. It writes nothing. */
int sweep_estimate(struct job *job, struct ranges *live, uint64_t end, uint64_t *freed);

/* Finishes a sweep that was cut short, if there is one. */
int sweep_resume(struct job *job);
