/*
 * What a change did to one file. It is read from the index and not from the change's facts, so one
 * file among the many of a restore or an import costs no more than any other.
 *
 * `after` is the view just after the change. Each function gives 1 and an event, or 0 for none.
 */
#pragma once

#include "history/log.h"
#include "volume/path.h"

struct event {
    enum effect effect;
    struct inode inode; /* after the change; of what was removed, before it */
    struct step step;   /* likewise */
    struct step from;   /* for EFFECT_RENAMED, before the change */
};

/* For what has just come to the path of `step`, by itself or with a directory above it. */
int event_of_arrival(struct view after, const struct step *step, struct event *event);

/* For what was at the path of `step` until this change. */
int event_of_departure(struct view after, const struct step *step, struct event *event);

/*
 * Whether a state, left by a change with this op, altered the file itself and not just its names
 * or, of a directory, its entries: 1 or 0.
 */
int state_is_edit(struct view view, enum op op, const struct inode *state);

/* Whether such an edit only set attributes to what they were, within a version: 1 or 0. */
int state_is_idle(struct view view, enum op op, const struct inode *state);

/* Whether the change after `state` that `view` sees is an edit in the same version, passing over
 * those that are idle: 1 or 0. */
int state_is_continued(struct view view, const struct inode *state);

/* Turns the op and effect of a version's last edit into those of the whole version. */
int event_sum_up(struct view after, struct event *event, enum op *op);
