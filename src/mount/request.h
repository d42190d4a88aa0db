/*
 * One control request, as its handler sees it. A handler runs in a thread of its own, and may take
 * long. It returns 0, or a negative errno with the cause in `error`. If it fails with -EUCLEAN
 * before it has sent a row, the index is healed and it is run again.
 *
 * Everything in `body` comes from a client, who may be any user. Only `caller` can be trusted.
 */
#pragma once

#include <sys/socket.h>

#include "mount/control.h"
#include "store/progress.h"

struct request {
    struct mount *mount;
    struct volume *volume;
    struct caller caller;
    json_t *body;
    json_t *done; /* an object for the handler to fill */
    struct error error;

    struct ucred peer;
    int socket;
    int stopping;
    struct buffer unsent;
    bool has_rows;
    int64_t progressed; /* when progress was last sent */
};

/* Reads the request, runs its handler and replies. */
void request_serve(struct request *request);

/* Replies to a client that is not served at all. */
void request_refuse(struct request *request, int result);

/*
 * Rows go out in batches. Sending waits for the client, so never send during an edit. These give
 * -ECANCELED once the client has left or the daemon is stopping.
 */
int request_row(struct request *request, json_t *row);
int request_flush(struct request *request);

/* For long work to ask now and then: 0, or -ECANCELED. */
int request_check_wanted(const struct request *request);

/*
 * Sends progress to the client now and then, and ends the work once it is not wanted. It never
 * waits for the client. For the handler's own thread only.
 */
struct progress request_progress(struct request *request);

/* Flushes, and waits until the head has passed `seen`. */
int request_await_change(struct request *request, uint64_t seen);

/* -EPERM unless the caller owns the volume. `act` ends the sentence "only its owner may …". */
int request_require_owner(struct request *request, const char *act);

/* For a feature's status hook: a line for `yore status` to print. */
int status_add_line(json_t *status, const char *label, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* Sets `key` to a moment as "r1042". */
int json_set_moment(json_t *object, const char *key, uint64_t moment);
