/*
 * The plain copy: ordinary files that hold the present of the main line. See docs/plain-copy.md.
 *
 * The follower brings the files up to date with the log, and a scan brings the log up to date with
 * the files. Only one of them works at a time. Any thread may call any function, but as they may
 * wait for the kernel, not during an edit and not while serving a FUSE request.
 */
#pragma once

#include "store/progress.h"
#include "volume/volume.h"

struct plain;

struct plain_options {
    const char *path;     /* names the directory in messages */
    int directory;        /* borrowed; opened before anything was mounted over it */
    bool hidden;          /* the mount will cover it */
    bool skip_unreadable; /* the user has agreed that it covers what cannot be read in */
    struct reporter reporter;
    struct progress progress; /* for plain_open */
};

/*
 * Makes sure, before the store is opened, that DIR can be a plain copy. If the store is new, it
 * checks that the files can be read and will fit, and makes the store's folder; `bytes` is then
 * their size, and otherwise 0. `store` is NULL for DIR/.yore.
 */
int plain_prepare(const struct plain_options *options, const char *store, uint64_t *bytes,
                  struct error *error);

/*
 * Makes the files and the volume agree: it finishes what a crash cut short, writes out what the
 * files lack and reads in what the volume lacks. `bytes` is from plain_prepare. `*plain` stays NULL
 * after a failure, and for a store that does without.
 */
int plain_open(struct volume *volume, const struct plain_options *options, uint64_t bytes,
               struct plain **plain, struct error *error);

/* Starts and stops following in the background. These four take NULL. */
int plain_start(struct plain *plain);
void plain_stop(struct plain *plain);

/* Returns once the files hold every change made before the call. */
int plain_catch_up(struct plain *plain);

/* Catches up, and frees. Fails if the files could not be brought up to date. */
int plain_close(struct plain *plain, struct error *error);

/* How many names a scan found so. */
struct scan_counts {
    uint64_t added;
    uint64_t changed;
    uint64_t removed;
    uint64_t skipped;   /* they cannot be read in */
    uint64_t conflicts; /* both sides had changed them */
};

enum finding {
    FOUND_ADDED,
    FOUND_CHANGED,
    FOUND_REMOVED,
    FOUND_SKIPPED,
};

struct scan_request {
    struct actor actor;
    bool dry_run;
    struct progress progress;
    uint64_t bytes; /* the total for `progress`, if it is known */
    /* Optional. `cause` is given for what is skipped. A negative errno ends the scan. */
    int (*found)(void *context, enum finding finding, struct slice path, const char *cause);
    void *context;
};

/* Records what was changed in the files behind the mount's back. */
int plain_scan(struct plain *plain, const struct scan_request *request, struct scan_counts *counts);

struct plain_status {
    uint64_t moment; /* the files hold this one */
    uint64_t owed;   /* names that could not be written or removed, and will be tried again */
    int failure;     /* why the last attempt to follow failed, or 0 */
};

/* It does not wait for the follower. */
struct plain_status plain_status(struct plain *plain);

/* The names that could not be written or removed, each with its errno. A result but 0 ends it. */
typedef int (*plain_unwritten_fn)(void *context, struct slice path, int failure);
int plain_unwritten(struct reader *reader, plain_unwritten_fn each, void *context);

/* A file that both sides changed. */
struct plain_conflict {
    struct slice path;
    uint64_t mount_side; /* a moment at which the path holds that side's content */
    uint64_t plain_side;
};

/* The latest conflicts that have not been dismissed, oldest first. */
typedef int (*plain_conflict_fn)(void *context, const struct plain_conflict *conflict);
int plain_conflicts(struct reader *reader, plain_conflict_fn each, void *context);
int plain_dismiss_conflicts(struct plain *plain);

/*
 * The moments of the main line that must stay readable, even while the store is mounted without
 * its plain copy. Both are 0 if it has none.
 */
struct plain_needs {
    uint64_t from;
    uint64_t to;
    bool between; /* so must all moments between the two */
};

int plain_needs(struct reader *reader, struct plain_needs *needs);

/*
 * Opens the plain file of a regular file of the main line, for reading. Returns a descriptor, or
 * -ESTALE unless the file is known to hold `inode`'s state.
 */
int plain_open_file(struct plain *plain, const struct inode *inode);

/* Marks a store as one that never gets a plain copy, even if it is mounted in place. */
int plain_do_without(struct store *store);
