/* The parts of mount/feature_change.c that lie in files of their own. */
#pragma once

#include "mount/target.h"

/* mount/change_labels.c */
int serve_snapshot(struct request *request);
int serve_snapshots(struct request *request);
int serve_delete_snapshot(struct request *request);
int serve_clone(struct request *request);
int serve_clones(struct request *request);
int serve_delete_clone(struct request *request);

/* mount/change_settler.c: the worker that ends conflicts when one side is left. */
int settler_start(struct mount *mount, struct error *error);
void settler_stop(struct mount *mount);
