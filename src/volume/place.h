/* Everything that a path in a mount can lead to, and how it is read. */
#pragma once

#include <sys/stat.h>

#include "volume/volume.h"

enum place_kind {
    PLACE_LIVE,
    PLACE_PAST,
    /* The rest are directories that hold special names only. */
    PLACE_VERSIONS,  /* of `name` in directory `ino`, or of all its entries for no name */
    PLACE_SPECIAL,   /* .yore */
    PLACE_AT,        /* .yore/at */
    PLACE_SNAPSHOTS, /* .yore/snapshots */
    PLACE_CLONES,    /* .yore/clones */
    PLACE_KINDS,
};

struct place {
    enum place_kind kind;
    uint64_t line;
    uint64_t ino;
    uint64_t moment;   /* PRESENT for what follows the present */
    struct slice name; /* borrowed */
};

static inline struct place place_live(uint64_t line, uint64_t ino)
{
    return (struct place){PLACE_LIVE, line, ino, .moment = PRESENT};
}

static inline struct view place_view(struct reader *reader, const struct place *place)
{
    return view_of(reader, place->line, place->moment);
}

/* Whether other machines can change it at any time, so that nothing about it may be cached. */
static inline bool place_is_remote(const struct volume *volume, const struct place *place)
{
    return volume->coherence.refresh && place->kind == PLACE_LIVE && place->line == MAIN_LINE;
}

/* For how long an answer may be given again without asking, and to anyone. */
enum lifetime {
    LIFETIME_NONE,
    LIFETIME_BRIEF,
    LIFETIME_LONG, /* until it is announced */
};

struct found {
    struct place place;
    struct stat status;
    enum lifetime lifetime; /* of the name's meaning, also where it means nothing */
};

/* The attributes that programs see. The past is never set-uid, and each version has its own number.
 */
void place_show(const struct volume *volume, const struct place *place, const struct inode *inode,
                struct stat *status);

/* If the inode is gone, damage took it (-EIO) or, in the past, pruning did (-ENODATA). */
int place_inode(struct view view, const struct place *place, struct inode *inode);

int place_stat(struct volume *volume, const struct place *place, struct stat *status);

/*
 * The check that the kernel cannot make: whether the caller may do `want` to the past, and whether
 * it is still there (-ENODATA if it was dropped). Live places always pass.
 */
int place_check(struct view view, const struct place *place, const struct caller *caller,
                unsigned want);

/* Also takes "." and "..". A real name always wins over a special one. `found` borrows `name`. */
int place_lookup(struct volume *volume, const struct caller *caller, const struct place *directory,
                 struct slice name, struct found *found);

/* In a listing, for a name whose inode number is not worth finding. */
#define UNKNOWN_NUMBER UINT32_MAX

/* A name in a listing. `found` is NULL unless it was asked for and may be cached. */
struct listed {
    struct slice name;
    uint64_t number;
    uint32_t type;
    uint64_t cookie;
    const struct found *found;
};

typedef int (*listed_fn)(void *context, const struct listed *listed);

/* The real entries of a directory, with "." and "..", whose cookies are above `after`.
 */
int place_list(struct volume *volume, const struct place *directory, uint64_t after, bool details,
               listed_fn each, void *context);
