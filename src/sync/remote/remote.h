/*
 * A remote holds named objects, in a directory or under an S3 prefix. This layer moves bytes as
 * they are; sealed.h encrypts them. Every call but remote_close may come from any thread, and
 * calls run side by side, so use several threads to fill a link.
 *
 * An object appears whole or not at all, and is durable when the call returns. A write that fails
 * as unreachable or cancelled may still have happened, or happen a little later.
 *
 * Every failure leaves a sentence in `error`, which may be NULL. The results to tell apart:
 *   -ENOENT        the remote answered, and has no such object
 *   -EEXIST        remote_create found the name taken
 *   -EHOSTUNREACH  no answer, a time-out, a server that stayed busy, a disk that is not plugged in
 *                  or a bucket that is gone: try again later
 *   -EACCES        the credentials were refused, or the directory's permissions forbid it
 *   -EPROTO        a reply that makes no sense, or a TLS certificate that is not trusted
 *   -EFBIG         the object is larger than the caller's limit
 *   -ECANCELED     remote_cancel was called
 *   -EINVAL        a bad URL or name
 * and -ENOSPC, -EROFS, -EIO or -ENOMEM with their usual meanings.
 */
#pragma once

#include "base/bytes.h"
#include "base/error.h"
#include "sync/remote/credentials.h"

/*
 * A name is parts of [a-z0-9_-] joined by '/', such as trunk/000000000000002a, which every file
 * system can hold. Do not use one name both for an object and as a folder of others. "key" and
 * the folder "probe" are taken. Listing a folder of a directory remote reads all of that folder.
 */
#define REMOTE_NAME_LIMIT 200

bool remote_name_is_valid(struct slice name);

/* How long a call keeps trying. A refused connection or a missing disk fails promptly in both. */
enum patience {
    PATIENT, /* for transfers: bears 30 s of silence twice, and a busy server for about a minute */
    BRIEF,   /* while a program waits: gives up after about 5 s without progress */
};

/* All zeroes gives the defaults. */
struct remote_options {
    uint64_t send_rate;    /* bytes a second over all threads; 0 for no limit */
    uint64_t receive_rate; /* likewise */
    unsigned haste;        /* divides every time-out and pause, for tests */
};

struct remote;

/*
 * Appends the form of `url` to keep and to give to remote_open: s3://bucket[/prefix], or an
 * absolute path. A relative path starts from the working directory; file:// is accepted.
 */
int remote_resolve_url(const char *url, struct buffer *resolved, struct error *error);

/* Whether the remote needs credentials. */
bool remote_url_is_s3(const char *url);

/*
 * Checks and copies its arguments, and touches neither disk nor network, so it works offline.
 * `credentials` and `options` may be NULL. -EACCES if S3 lacks its keys.
 */
int remote_open(const char *url, const struct credentials *credentials,
                const struct remote_options *options, struct remote **remote, struct error *error);

/* No call may be running. NULL is allowed. */
void remote_close(struct remote *remote);

#define AUTO_REMOTE CLEANUP(remote_cleanup) struct remote

static inline void remote_cleanup(struct remote **remote)
{
    remote_close(*remote);
}

/* Makes every running and later call fail at once with -ECANCELED, even on a hung mount. */
void remote_cancel(struct remote *remote);

const char *remote_url(const struct remote *remote);

/*
 * Makes the place a remote, unless it is one: creates the bucket or the last part of the path if
 * need be, and marks it. Only a user's explicit wish should lead here. No other call creates
 * anything in a directory without the mark, which is how a bare mount point stays bare.
 * -ENOTEMPTY for a directory that holds other things.
 */
int remote_prepare(struct remote *remote, struct error *error);

/* Tries remote_create on a scratch name. -ENOTSUP if it overwrites, so that sharing is unsafe. */
int remote_probe(struct remote *remote, struct error *error);

/* Writes the object, replacing any other. */
int remote_put(struct remote *remote, enum patience patience, const char *name, struct slice bytes,
               struct error *error);

/*
 * Writes the object unless the name is taken: of several callers on any machines, one succeeds.
 * An object that is found there is read back, and counts as this call's if the bytes are equal,
 * since a reply may have been lost. So rivals must write different bytes.
 */
int remote_create(struct remote *remote, enum patience patience, const char *name,
                  struct slice bytes, struct error *error);

/* Replaces the content of `bytes` with the object, which may have up to `limit` bytes. */
int remote_get(struct remote *remote, enum patience patience, const char *name, size_t limit,
               struct buffer *bytes, struct error *error);

/* The same for a range. As with pread, there are fewer bytes, or none, past the object's end. */
int remote_get_range(struct remote *remote, enum patience patience, const char *name,
                     uint64_t offset, size_t size, struct buffer *bytes, struct error *error);

/* An object that is already absent is no error. */
int remote_delete(struct remote *remote, enum patience patience, const char *name,
                  struct error *error);

/* Returns 0 to go on, 1 to stop, or a negative errno for remote_list to return. */
typedef int (*remote_each_fn)(void *context, const char *name, uint64_t size);

/*
 * Calls `each`, in byte order and on this thread, for every object whose name starts with `prefix`
 * and sorts after `after`; either may be "". Whatever has no valid name is left out. `each` may
 * call the remote.
 */
int remote_list(struct remote *remote, enum patience patience, const char *prefix,
                const char *after, remote_each_fn each, void *context, struct error *error);

/* Since remote_open. Bytes are those of objects and listings, retries included, without headers. */
struct remote_counts {
    uint64_t requests;
    uint64_t retries;
    uint64_t bytes_sent;
    uint64_t bytes_received;
};

struct remote_counts remote_counts(struct remote *remote);
