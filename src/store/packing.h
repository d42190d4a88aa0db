/*
 * Packing a store: replacing segments with packs that hold the same changes in less space. Readers
 * and writers go on meanwhile and notice nothing. It can be stopped, or lose power, at any point.
 */
#pragma once

#include "store/progress.h"
#include "store/store.h"

struct packing {
    bool everything; /* also close and pack the active segment */
    bool background; /* end with -ECANCELED as soon as other packing or rewriting waits */
    struct progress progress;
};

struct packing_result {
    uint64_t packed;   /* bytes of log */
    uint64_t damaged;  /* bytes of log that stay as they are, because some of them cannot be read */
    uint64_t given_up; /* and more such, which a repair has seen and could not heal */
};

/*
 * Waits for other packing or rewriting to end, finishes a sweep that was cut short, packs, and
 * merges small packs. What it has done stays done if it fails. Not to be called during an edit.
 */
int store_pack(struct store *store, const struct packing *packing, struct packing_result *result);

struct pack_status {
    uint64_t packs;
    uint64_t pack_bytes;
    uint64_t unpacked; /* bytes of log */
    uint64_t closed;   /* those of them that are not in the active segment */
};

/* From memory alone. */
struct pack_status store_pack_status(struct store *store);

/* A file of packs/ that is missing or has a wrong byte. */
struct pack_fault {
    const char *path; /* within the store */
    bool lost;        /* something cannot be read; if not, a second copy stands in for it */
    bool mended;
};

typedef int (*pack_fault_fn)(void *context, const struct pack_fault *fault);

/*
 * Reads every byte of every pack and of their list from the disk, and reports each file with a
 * fault. With `mend`, one that has lost nothing is written anew. Which versions a loss affects
 * shows in reading them.
 */
int store_verify_packs(struct store *store, bool mend, const struct progress *progress,
                       pack_fault_fn each, void *context);
