/*
 * Which bytes of the store's blobs are which bytes of the remote's data objects, so that nothing
 * is sent or fetched twice. It is kept in notes, once by blob and once by object, and read in as
 * needed. Either end of a span may have been pruned since: the caller checks. Forgetting a span
 * costs a transfer, and nothing else.
 */
#pragma once

#include "base/map.h"
#include "store/store.h"

#define LEDGER_PREFIX "sync/data/"

struct span {
    struct blob blob;
    uint32_t skip;
    uint32_t length;
    uint64_t object;
    uint32_t offset;
    bool fresh; /* it was added through this ledger, not read from a note */
};

struct spans ARRAY(struct span);

enum ledger_side {
    BY_BLOB,
    BY_OBJECT,
    LEDGER_SIDES,
};

/* For one thread's use. All zeroes, but for the store, is a new one. */
struct ledger {
    struct store *store;
    struct map pages[LEDGER_SIDES]; /* each a `struct spans`, in order and apart */
    size_t loaded;
    struct spans unsaved;
};

#define AUTO_LEDGER CLEANUP(ledger_free) struct ledger

void ledger_free(struct ledger *ledger);

/*
 * `span` gives one side and the length. Returns 1 and fills in the other side if its first byte is
 * known, and 0 if not. Either way the length is cut to the bytes for which that answer holds.
 */
int ledger_find(struct ledger *ledger, enum ledger_side side, struct span *span);

/* It takes the place of any that it overlaps. */
int ledger_add(struct ledger *ledger, struct span span);

/* Writes notes for the spans that were added for the object, or for 0 all. Not during an edit. */
int ledger_save(struct ledger *ledger, uint64_t object);
