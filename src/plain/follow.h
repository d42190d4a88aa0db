/* The follower. */
#pragma once

#include "plain/copy.h"

/*
 * Brings the files to `moment` or beyond, after finishing a pass that was cut short, and writes out
 * copy->owed. A file that cannot be written becomes a leftover.
 */
int follow_to(struct copy *copy, uint64_t moment);
