/* The steps that do what programs do, to one of a few paths, on the main line or in the clone. */
#pragma once

#include "crash/rig.h"
#include "volume/labels.h"

#define CLONE_NAME slice_text("clone")

extern const struct caller step_caller;

struct slice pick_path(struct random *random);

/* With no clone, its line is the main one. */
int find_clone(struct rig *rig, struct clone *clone);

/* Makes a file of the main line that has these bytes, and removes it again. */
int leave_in_history(struct rig *rig, struct slice path, struct slice content);

int step_write(struct rig *rig, struct random *random);
int step_overwrite(struct rig *rig, struct random *random);
int step_save(struct rig *rig, struct random *random);
int step_truncate(struct rig *rig, struct random *random);
int step_attribute(struct rig *rig, struct random *random);
int step_move(struct rig *rig, struct random *random);
int step_copy(struct rig *rig, struct random *random);
int step_remove(struct rig *rig, struct random *random);
