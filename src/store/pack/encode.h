/* Making a pack of data from the bytes themselves. */
#pragma once

#include "store/pack/plan.h"

/*
 * Orders the plan, writes its pack, makes that durable, reads every byte back from it, and leaves
 * it on the draft. -EBADMSG if some of the data cannot be read.
 */
int encode_plan(struct plan *plan);
