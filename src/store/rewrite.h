/*
 * Rewriting history: what pruning and purging stand on. It has two parts.
 *
 * 1. The switch. The filtered changes and an index of them are written beside the old ones, and
 *    take their place in one step, which is atomic across a crash. No data is copied for it.
 * 2. The sweep. File by file, all data goes that no range fact of the store refers to any more.
 *    If it is cut short, history stays switched, and store_sweep or the next packing finishes it.
 *
 * Writers go on meanwhile, and wait only for the moment of the switch. Readers that began before it
 * see the old history to their end. The names of old files go at once, but their space returns only
 * when those readers have ended, so hold none across the call if the disk may be full.
 *
 * A piece that was read before a switch must not be stated in an edit after it, unless the veto
 * protects its moment: take pieces from the edit's own view.
 */
#pragma once

#include "store/progress.h"
#include "store/store.h"

enum verdict {
    VERDICT_KEEP,
    VERDICT_DROP,
    VERDICT_REPLACE, /* its facts are now those that were passed to replacement_add, maybe none */
};

struct replacement {
    /* A copy of the change. Until the first fact, its op, actor, offset and length may be set. */
    struct change change;
    struct buffer *body;
};

/*
 * The fact is stored as it is given, `previous` and `version` too, and must keep to the rules in
 * store/change.h. A piece may lie in the change's own blob, by its address or as OWN_BLOB, or in
 * any older blob, as long as some fact referred to those bytes before this rewrite.
 */
void replacement_add(struct replacement *replacement, const struct fact *fact);

struct rewrite {
    uint64_t first; /* the filter sees the changes from this one */
    uint64_t last;  /* to this one, which may be PRESENT: the newest when the rewrite begins */

    /*
     * Returns a verdict, or a negative errno to give up. It is called once for each change, of all
     * lines, oldest first, and may begin readers, which show the old history. Dropping the store's
     * newest change leaves it in place with no facts, so that its number is not used again. So
     * does dropping the first after lost changes.
     */
    int (*filter)(void *context, const struct change *change, struct replacement *replacement);

    /*
     * Optional. Called under the write lock, just before the switch; it may read but not edit. A
     * negative errno calls the rewrite off with that result.
     */
    int (*veto)(void *context);

    /* Optional. Called just after the switch, still under the write lock. */
    void (*switched)(void *context);
    void *context;

    bool drop_notes;           /* also drop all notes that were replaced or removed since */
    bool despite_lost_changes; /* pass over those that a repair has given up, rather than fail */
    bool dry_run;              /* write nothing, call only the filter, and estimate `freed` */
    bool background;           /* end with -ECANCELED as soon as other packing or rewriting waits */
    struct progress progress;
};

struct rewrite_result {
    bool switched;     /* history has changed, even if the call then failed in the sweep */
    uint64_t dropped;  /* changes */
    uint64_t replaced; /* changes */
    uint64_t freed;    /* bytes of the store's files, without the index */
};

/*
 * Waits for other packing or rewriting to end. Not to be called during an edit. If the filter keeps
 * everything, there is no switch.
 *
 * -EAGAIN if a change made meanwhile shares bytes that were to go; plan again.
 * -EIO for damage that no repair has given up (store/pack/given_up.h). A repair should see it
 * first: the new index knows only what the log does, and a sweep drops what it cannot read.
 * -EINVAL if a replacement is malformed. -ENOSPC if the disk has less room than the reserve.
 */
int store_rewrite(struct store *store, const struct rewrite *rewrite,
                  struct rewrite_result *result);

/* Whether a sweep was cut short, so that dropped bytes may still be on the disk. */
bool store_needs_sweep(struct store *store);

/* Finishes such a sweep, if there is one. */
int store_sweep(struct store *store, const struct progress *progress);

/*
 * The free bytes that any rewrite can do with: room for a second index and second packed heads, and
 * for two of the largest packs. A pack takes at most 1/64 of the disk, within 1 MiB to 256 MiB.
 * It lists the store's folders, so ask now and then, not for each write.
 */
int store_rewrite_reserve(struct store *store, uint64_t *bytes);
