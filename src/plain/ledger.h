/* The notes about the plain copy. docs/plain-copy.md gives their bytes. */
#pragma once

#include "plain/copy.h"

/* -ENOENT if the store has never had a plain copy. Free `owed` in any case. */
int standing_load(struct reader *reader, struct standing *standing);

/* Writes the pending stamps, and then copy->standing. */
int standing_save(struct copy *copy);

/*
 * A stamp says that an inode has been seen among the files. It also holds a hash of the plain
 * file's number, size and times, and of the state that the file was then known to equal, which
 * spares reading it while it fits. 0 is no stamp.
 */
enum {
    /* What the plain file could not be given, and so is no edit if it differs. */
    LACKS_OWNER = 1,
    LACKS_MODE = 2,
    LACKS_TIME = 4,
    LACKS_ATTRIBUTES = 8,
    LACKS_LINKS = 16,
    LACKS_ANY = 31,
    STAMP_SEEN = 128, /* alone, it fits nothing */
};

/* `change` left the inode's state. A directory's stamp holds its number only. */
uint64_t stamp_of(const struct stat *status, uint64_t change, unsigned lacks);

static inline unsigned stamp_lacks(uint64_t stamp)
{
    return stamp & LACKS_ANY;
}

static inline bool stamp_fits(uint64_t stamp, const struct stat *status, uint64_t change)
{
    return stamp == stamp_of(status, change, stamp_lacks(stamp));
}

int stamp_get(struct copy *copy, uint64_t ino, uint64_t *stamp);

/* It is pending until stamps_save, which must wait until the file is durable. */
int stamp_put(struct copy *copy, uint64_t ino, uint64_t stamp);
int stamps_save(struct copy *copy);
void stamps_discard(struct copy *copy);

/* Durably notes the mode that a file has, before more permission is added to it. */
int lift_note(struct copy *copy, const struct stat *status);
int lifts_load(struct copy *copy);

/* For when every mode has been put back. */
int lifts_clear(struct copy *copy);

/*
 * How many directories the pass to `goal` has placed, at least. It is not synced, and serves only
 * where their inode numbers cannot, in a copy of the files.
 */
int placed_note(struct copy *copy, uint64_t goal, uint64_t count);
int placed_load(struct copy *copy, uint64_t goal, uint64_t *count);

/* The two moments are those of struct plain_conflict; the second binds the name. */
int conflict_note(struct copy *copy, uint64_t mount_side, uint64_t plain_side);
int conflicts_clear(struct store *store);

/* Directories that once were the plain copy, and have fallen behind. former_is gives 1 or 0. */
int former_note(struct copy *copy, uint64_t identity);
int former_is(struct copy *copy, uint64_t identity);

/* Whether plain_do_without was called: 1 or 0. */
int ledger_does_without(struct reader *reader);
