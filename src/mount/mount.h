/* One mounted volume: what the parts of its daemon share. */
#pragma once

#include "base/json.h"
#include "mount/daemon.h"
#include "mount/options.h"
#include "mount/warnings.h"
#include "plain/plain.h"

struct mount {
    const struct daemon_options *request; /* what the user asked for */
    struct mount_options options;
    struct buffer store_path; /* absolute, as are the next */
    struct buffer mountpoint;
    struct buffer directory; /* of the plain copy, or empty */
    bool has_own_store;      /* the store is .yore in there */
    pid_t starter;           /* the process that waits for the mount, or 0 */
    struct warnings warnings;
    struct reporter reporter; /* leads to `warnings` */

    struct store *store;
    struct volume volume;
    struct session *session;
    struct control *control;
    _Atomic uint64_t failed_reads;

    /* Each belongs to a feature. */
    struct plain_options plain_options; /* all zeroes without a directory */
    uint64_t plain_bytes;
    struct plain *plain; /* NULL if no plain copy is kept */
    struct packer *packer;
    struct keeper *keeper;
    struct settler *settler;
    struct syncer *syncer;
};

struct request;

struct request_type {
    const char *command;
    int (*run)(struct request *request);
};

/*
 * A part of the daemon, with its requests and its background work. Any member may be NULL. The
 * features open and start in the order of mount/features.c, and stop and close in reverse. Those
 * two are called even if `open` or `start` failed or was never reached.
 */
struct feature {
    const struct request_type *requests; /* ends with a NULL command */

    /* The volume is open, and nothing is mounted yet. */
    int (*open)(struct mount *mount, struct error *error);
    /* The mount is being served. */
    int (*start)(struct mount *mount, struct error *error);
    /* Ends background work, promptly. Requests may still be running, and changes may still come. */
    void (*stop)(struct mount *mount);
    /* No more requests or changes will come. Finishes what must be finished, and frees. */
    int (*close)(struct mount *mount, struct error *error);

    /* Adds members to the reply to "status", and problems through status_add_problem. */
    int (*status)(struct request *request, json_t *status);
};

extern const struct feature feature_volume;
extern const struct feature feature_find;
extern const struct feature feature_change;
extern const struct feature feature_plain;
extern const struct feature feature_pack;
extern const struct feature feature_retention;
extern const struct feature feature_check;
extern const struct feature feature_sync;

const struct request_type *features_find_request(const char *command);
int features_open(struct mount *mount, struct error *error);
int features_start(struct mount *mount, struct error *error);
void features_stop(struct mount *mount);
int features_close(struct mount *mount, struct error *error);
int features_status(struct request *request, json_t *status);

/* A problem makes `yore status` fail until it is solved. The text goes to the caller as it is. */
int status_add_problem(json_t *status, const char *format, ...)
    __attribute__((format(printf, 2, 3)));
