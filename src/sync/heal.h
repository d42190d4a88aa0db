/* Good bytes for a damaged store, from its remote. */
#pragma once

#include "store/store.h"

/*
 * Fills `data` with `size` bytes from `skip` bytes into the blob. The store need not be mounted.
 * -ENOENT if it has no remote, or that lacks some of them: it has only bytes that facts refer to.
 */
int sync_fetch_blob(struct store *store, struct blob blob, size_t skip, uint8_t *data, size_t size,
                    struct error *error);
