/*
 * Making a pack of data from other packs, frame by frame. Literals keep their addresses, so later
 * packs that refer to them are not touched. A literal that is dropped becomes a zero.
 */
#pragma once

#include "store/pack/job.h"

/* What to keep. NULL keeps all. */
struct kept {
    const struct ranges *keys;
    const struct ranges *literals;
};

/*
 * Copies neighbouring packs into one, makes it durable, reads it back, and puts it on the draft.
 * -EBADMSG if something to keep cannot be read.
 */
int copy_packs(struct job *job, struct pack *const *packs, size_t count, struct kept kept);

/* Every extent of a pack's map, in order. -EBADMSG if some cannot be read. */
int each_extent(struct job *job, struct pack *pack, extent_fn each, void *context);
