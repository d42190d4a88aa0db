/*
 * A volume: a store with POSIX semantics. volume/live.h changes it and volume/place.h reads it.
 * Any thread may call any function. The locks of the handles and the pins come after the store's.
 */
#pragma once

#include "store/edit.h"
#include "volume/caller.h"
#include "volume/pins.h"

/* In the root, the name of the directory of snapshots and clones. No file can have it there. */
#define SPECIAL_NAME ".yore"

/* Lower inode numbers are for the root, and for directories whose number marks them. */
#define FIRST_DRAWN_INO (UINT64_C(1) << 48)

struct volume_options {
    char separator;     /* between a name and a moment */
    bool show_versions; /* in every listing */
    bool read_only;
    bool shared;  /* more than one user can reach it */
    bool devices; /* its device files can be opened */
};

/* Whoever caches the volume, as the kernel does. Each may wait for requests to be served. */
struct cache {
    void (*write_back)(void *context, uint64_t line, uint64_t ino);
    void (*forget_inode)(void *context, uint64_t line, uint64_t ino);
    /* Also waits for the lookups in that directory that are under way. */
    void (*forget_name)(void *context, uint64_t line, uint64_t directory, struct slice name);
    void (*forget_past)(void *context);
    int (*revive)(void *context, uint64_t line, uint64_t directory);
    void *context;
};

/*
 * For a volume whose truth is on a remote; all zeroes for any other. The kernel then caches no
 * names or attributes. Both may take seconds, and neither waits for the kernel.
 */
struct coherence {
    int (*refresh)(void *context); /* takes in what other machines have closed */
    int (*publish)(void *context); /* returns once the remote has our changes */
    void *context;
};

struct volume {
    struct store *store; /* borrowed */
    struct volume_options options;
    uint32_t owner;
    struct cache cache; /* all zeroes for none */
    struct coherence coherence;
    struct pins pins;
    uint64_t next_ino; /* under the store's write lock */
    pthread_mutex_t handle_lock;
    struct map handles; /* by inode, each a list */
};

/* Makes the root directory if the store is new. The volume is to be closed even if this fails. */
int volume_open(struct volume *volume, struct store *store, const struct volume_options *options);
void volume_close(struct volume *volume);

/* Root counts as an owner too. */
static inline bool volume_is_owner(const struct volume *volume, const struct caller *caller)
{
    return caller_is_root(caller) || caller->actor.uid == volume->owner;
}

/* edit_begin, on behalf of a caller. */
int volume_edit(struct volume *volume, struct edit *edit, uint64_t line, enum op op,
                const struct caller *caller);

/* A number that no inode of any line has had, and that another machine is most unlikely to pick. */
int volume_new_ino(struct volume *volume, struct edit *edit, uint64_t *ino);

/*
 * The three calls below are for changes that do not come through the kernel. They wait for the
 * kernel, so they must not be made during an edit, or by a thread that serves a FUSE request.
 */

/* Turns pages that were written through shared mappings into changes. Call it before the edit. */
void volume_write_back(struct volume *volume);

/* Makes programs see the changes in (after, until]. Call it before reporting success. */
int volume_announce(struct volume *volume, uint64_t after, uint64_t until);

/* Makes programs see that history has been rewritten. */
void volume_announce_rewrite(struct volume *volume);

/* edit_commit with no data, edit_end and volume_announce. */
int volume_commit(struct volume *volume, struct edit *edit);
