/* The requests "prune" and "purge". */
#pragma once

#include "mount/target.h"
#include "upkeep/cull.h"

int serve_prune(struct request *request);
int serve_purge(struct request *request);

/* Carries it out, or with "dry-run" does not, and replies with what goes. */
int serve_pruning(struct request *request, struct pruning *pruning);

/* As target_resolve, and refuses a path into the past or into a clone. */
int target_resolve_present(struct request *request, struct reader *reader, struct target *target);

/* -ENOENT, with a message, unless the path has held something on some line. */
int target_require_past(struct request *request, struct reader *reader, const struct target *target,
                        bool *is_directory);
