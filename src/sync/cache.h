/*
 * Reads data that is only on the remote, and keeps what it fetched in files of the store, up to a
 * size. Any thread may read. The files are checksummed and never synced: a bad one is fetched
 * again.
 */
#pragma once

#include "sync/uplink.h"

struct data_cache;

int cache_open(struct store *store, uint64_t limit, struct data_cache **cache);

/* Unless `keep`, the files go too. Takes NULL. */
void cache_close(struct data_cache *cache, bool keep);

uint64_t cache_size(struct data_cache *cache);

/* Fails as uplink_read, within seconds if the remote cannot be reached. */
int cache_read(struct data_cache *cache, struct uplink *uplink, struct data_range range,
               uint8_t *data, struct error *error);
