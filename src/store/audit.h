/*
 * Reading all of a store's files in search of damage, and mending them. This part knows positions
 * and files; upkeep/check.h turns them into paths and versions.
 *
 * An audit covers the log as it was when the audit began. Readers and writers go on meanwhile;
 * packing and rewriting wait. Bytes are written over others only once they match a checksum that
 * the store already holds, so mending can be cut short at any point. Not for use during an edit.
 */
#pragma once

#include "store/content.h"
#include "store/pack/file.h"
#include "store/pack/given_up.h"
#include "store/progress.h"
#include "store/store.h"
#include "store/timeline.h"

/* Within the store, where a repair keeps what it could not read. Nothing reads it. */
#define ASIDE_FOLDER "damaged"

enum flaw_kind {
    FLAW_FORMAT,       /* one of the two format files */
    FLAW_HEADS,        /* `count` heads in a segment, whose spares stand in */
    FLAW_SPARES,       /* `count` spare heads */
    FLAW_BLOCKS,       /* `count` blocks of data in a segment */
    FLAW_PACK,         /* a part of a pack, or a list of packs, that has a second copy */
    FLAW_PACK_LOSS,    /* a part of a pack that has none */
    FLAW_INDEX,        /* it is damaged, or from `first` on is not what the log gives */
    FLAW_LOST_CHANGES, /* `count` bytes of log, with the changes from `first` to `last` if any */
    FLAW_LOST_END,     /* the log ends before `first`, but once went on to `last` */
    FLAW_KINDS,
};

struct flaw {
    enum flaw_kind kind;
    char file[PACK_PATH_SIZE]; /* within the store; may be empty */
    uint64_t count;
    uint64_t first;
    uint64_t last;
    uint64_t place; /* tells it from other damage of this kind to the same file */
};

struct auditing {
    bool mend;            /* put right whatever has a second copy, or follows from the log */
    uint64_t unrecovered; /* for a shadow, how much of the log's end may still lack spare heads */
    struct progress progress;
    int (*flaw)(void *context, const struct flaw *flaw);
    /*
     * A fact of a change that the log has lost and the index still has. Only its kind, which is
     * FACT_INODE, FACT_ATTRIBUTE or FACT_SETTING, its `ino` and its `name` are set.
     */
    int (*remembered)(void *context, uint64_t line, uint64_t change, const struct fact *fact);
    void *context;
    struct given_up *unreadable; /* gets what a repair would have to give up */
};

struct audit;

#define AUTO_AUDIT CLEANUP(audit_end) struct audit

/*
 * Checks the format, the packs, the segments and their spares, and then the index against one that
 * it builds from the log. A damaged index is replaced even without `mend`, as any read would have
 * it. One that remembers lost changes is kept even with `mend`. End the audit in either case.
 */
int audit_begin(struct store *store, const struct auditing *auditing, struct audit **audit);
void audit_end(struct audit **audit);

/* The newest change that it covers, and the length of the log. */
uint64_t audit_head(const struct audit *audit);
uint64_t audit_length(const struct audit *audit);

/* Each change that the log has, oldest first. */
int audit_changes(struct audit *audit, change_fn each, void *context);

/* The parts of a piece that cannot be read, in order. It does no I/O for a piece that is sound. */
int audit_unreadable(struct audit *audit, struct piece piece, piece_fn each, void *context);

/*
 * Offers `bytes` as what an unreadable piece held. They need not be right, nor fill a whole block
 * or frame: offers are put together, and written once they give the stored checksum.
 */
int audit_offer(struct audit *audit, struct piece piece, const uint8_t *bytes);

/* Tries what has been offered for the last time, and makes all that was mended durable. */
int audit_settle(struct audit *audit);

/*
 * Takes the changes that only the index remembers off the time line, as if they had been pruned, so
 * that reading it no longer fails at them. The moments stay as they were.
 */
int audit_unlist_forgotten(struct audit *audit);

/*
 * If the index still remembers changes that a repair has given up, builds it anew, so that it shows
 * what builds on them as suspect. Returns 1 if it did so, and else 0. -EIO, with the index left
 * as it is, if the log has lost other records too. It takes its turn as a rewrite does.
 */
int store_forget_given_up(struct store *store, const struct progress *progress, bool background);

/*
 * Makes a loss of the log's end, which only the index could tell of, outlast that index. Call it
 * before the first change after opening.
 */
int store_note_lost_end(struct store *store);

/* The latest such loss; -ENOENT if there was none. */
int reader_lost_end(struct reader *reader, struct flaw *flaw);

/* Keeps a file under ASIDE_FOLDER too, whatever becomes of it later. Its absence is no failure. */
int set_aside(int store_folder, const char *file);
