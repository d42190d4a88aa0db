/*
 * What each kind of remote provides: one attempt at one request. Checking names, retrying and
 * paging are done once, above it, in remote.c.
 */
#pragma once

#include "sync/remote/listing.h"
#include "sync/remote/traffic.h"

/* The mark of remote_prepare. It is no valid name, so no caller can list or delete it. */
#define MARK_NAME "yore-remote.txt"
#define MARK_TEXT                                                                                  \
    "This is a remote of the yore file system. Its content is encrypted.\n"                        \
    "Change nothing here by hand. To get the files, run: yore join URL DIR\n"

enum verb {
    VERB_PREPARE,
    VERB_PUT,
    VERB_CREATE,
    VERB_GET,
    VERB_GET_RANGE,
    VERB_DELETE,
    VERB_LIST,
};

/* Why a failed attempt may be worth another. */
enum setback {
    SETBACK_FINAL,
    SETBACK_NO_CONNECTION,
    SETBACK_SILENCE,
    SETBACK_BUSY, /* or the connection broke */
    SETBACK_KINDS,
};

struct request {
    enum verb verb;
    const char *name; /* valid; for a listing, the prefix */
    struct slice body;
    uint64_t offset;
    size_t size;          /* of a range, and not 0; or the limit of a whole object */
    struct buffer *reply; /* empty at first */
    const char *after;
    const char *token;    /* the previous page's, or "" */
    struct listing *page; /* empty at first */
    int64_t silence;      /* how long to wait without progress */

    /* Set by a failed attempt. */
    enum setback setback;
    int64_t pause; /* that the server asked for */
};

struct transport {
    /* The sentence in `error` gives only the cause; the caller says what was being done. */
    int (*attempt)(struct transport *transport, struct request *request, struct error *error);
    void (*close)(struct transport *transport);
};

/* Both borrow `traffic`. */
int directory_open(const char *path, struct traffic *traffic, struct transport **transport);
int s3_open(const char *url, const struct credentials *credentials, struct traffic *traffic,
            struct transport **transport, struct error *error);
