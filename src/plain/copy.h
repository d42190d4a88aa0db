/*
 * What the parts of src/plain share. One thread at a time works on a copy.
 *
 * The files hold the tree of one moment, the base, and on top of it whatever the user has done to
 * them. So a file is the user's edit exactly if it differs from the base, with three exceptions,
 * each of which is in the log before it can arise:
 *
 * - During a pass of the follower a file may be anywhere between the base and the goal.
 * - An inode that has no stamp never reached the files, so its absence is no removal.
 * - A leftover is a stale file that could not be replaced or removed.
 */
#pragma once

#include <sys/stat.h>

#include "base/map.h"
#include "plain/plain.h"

struct numbers ARRAY(uint64_t);

#define STAMPS_IN_NOTE 16
#define WINDOW_SIZE (256 * KIB)

/* Room that is left on a disk for the index, and for the user to clean up in. */
#define SPACE_MARGIN (2 * MIB)

struct stamp_group {
    uint64_t number; /* the first inode's, over STAMPS_IN_NOTE */
    uint64_t stamps[STAMPS_IN_NOTE];
};

/* What the log says of the files as a whole. */
struct standing {
    uint64_t base;
    uint64_t goal;       /* of the pass that is under way, or 0 */
    uint64_t identity;   /* of the directory */
    bool read_in;        /* a scan has reached its end */
    struct numbers owed; /* the inodes that the pass also makes up for */
};

struct copy {
    struct volume *volume;
    struct store *store;
    struct plain_options options;
    dev_t device;
    uid_t user;
    bool has_store;    /* the store is its .yore */
    bool moved;        /* it is not the directory that the stamps were taken in */
    bool before_mount; /* no program can be using the volume yet */

    struct reader reader;
    size_t reader_uses;
    struct standing standing;
    struct map pending; /* stamp groups that are not yet in the log, by number plus one */
    struct stamp_group recent;
    struct map lifts; /* by plain inode number, the mode to go back to */
    uint64_t scanned; /* no change after this one was made by a scan */
    bool has_recent;
    bool mending; /* a crash may have left modes lifted */

    struct map owed; /* inodes for the next pass to write out, each with the errno that failed it */
    struct map leftovers; /* see plain/leftover.h */
    bool wants_scan;      /* the follower has met the user's changes */
    unsigned lacks_told;
    uint64_t conflicts;
    struct map failures_told; /* by errno */

    /* Of the work in hand. */
    struct progress progress;
    const char *stage;
    uint64_t done;
    uint64_t total;
    uint8_t windows[3][WINDOW_SIZE];
};

static inline struct view copy_view(struct copy *copy, uint64_t moment)
{
    return view_of(&copy->reader, MAIN_LINE, moment);
}

/* How many names are behind the base, at least. */
static inline uint64_t copy_owing(const struct copy *copy)
{
    return max_u64(copy->owed.count, copy->leftovers.count);
}

/* Takes a new reader, so that values from earlier queries are void. Not within a query. */
static inline void copy_renew(struct copy *copy)
{
    reader_end(&copy->reader);
    store_begin(copy->store, &copy->reader);
    copy->reader_uses = 0;
}

/* Counts work that is done, and now and then renews the reader, which holds on to memory. */
static inline int copy_step(struct copy *copy, uint64_t bytes)
{
    copy->done += bytes;
    if (++copy->reader_uses < 256 && bytes < WINDOW_SIZE)
        return 0;
    copy_renew(copy);
    const struct progress *progress = &copy->progress;
    return progress->step ? progress->step(progress->context, copy->stage, copy->done, copy->total)
                          : 0;
}

/* Whether a failure concerns one file only, so that work on the others can go on. */
static inline bool is_local(struct copy *copy, int result)
{
    return result != -EUCLEAN && result != -ECANCELED && result != -ENOMEM && result != -EROFS &&
           result != -EMFILE && result != -ENFILE && !store_failure(copy->store);
}

static inline bool is_out_of_space(int result)
{
    return result == -ENOSPC || result == -EDQUOT;
}
