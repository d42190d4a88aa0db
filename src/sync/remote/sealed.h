/*
 * Objects on a remote, compressed, encrypted and bound to their names. Callers see only the plain
 * content and offsets into it. Threads, patience and results are as in remote.h, and also:
 *   -EBADMSG          the object was altered, cut short, or put in another's place
 *   -EPROTONOSUPPORT  a later release wrote it
 * Sealing cannot show that an object is the newest that ever had its name, so chain what matters.
 *
 * Work is done on the calling thread, with the whole object in memory. Objects of 4 to 16 MiB,
 * from two or more threads, go fastest. List and delete through remote.h.
 *
 * The remote sees names: make them of fixed words, counters and random numbers.
 */
#pragma once

#include "sync/remote/master_key.h"
#include "sync/remote/remote.h"

#define SEALED_CONTENT_LIMIT (256 * MIB)

/* The unit of a ranged read: a cache does best with blocks that are aligned multiples of it. */
#define SEALED_FRAME_SIZE (128 * KIB)

/*
 * Starts a remote for `volume`: remote_prepare, then a new key, stored under the passphrase.
 * -EEXIST if the remote has a key: sealed_unlock then tells whose it is.
 */
int sealed_start(struct remote *remote, const uint64_t volume[2], struct slice passphrase,
                 struct master_key *key, struct error *error);

/* Fetches the key. -ENOENT if there is none; otherwise as master_key_unwrap. */
int sealed_unlock(struct remote *remote, struct slice passphrase, struct master_key *key,
                  struct error *error);

struct sealed;

/* Borrows `remote` and copies `key`. It works offline. */
int sealed_open(struct remote *remote, const struct master_key *key, struct sealed **sealed);

/* NULL is allowed. */
void sealed_close(struct sealed *sealed);

#define AUTO_SEALED CLEANUP(sealed_cleanup) struct sealed

static inline void sealed_cleanup(struct sealed **sealed)
{
    sealed_close(*sealed);
}

/*
 * Checks with one small request that the remote still has this key. Call it before each round of
 * writes: another disk may be at the same mount point (-EMEDIUMTYPE), or the bucket may have been
 * emptied (-ENOENT).
 */
int sealed_check_key(struct sealed *sealed, enum patience patience, struct error *error);

/* No two sealings are equal, so of callers with equal content, too, only one succeeds. */
int sealed_create(struct sealed *sealed, enum patience patience, const char *name,
                  struct slice content, struct error *error);

/* Replaces `content` with all of the object's, which may have up to `limit` bytes. One request. */
int sealed_get(struct sealed *sealed, enum patience patience, const char *name, size_t limit,
               struct buffer *content, struct error *error);

/*
 * Fills `data` with exactly `size` bytes of the content, fetching only the frames that hold them.
 * One request, and one more for an object that was not read lately. -ERANGE past the end.
 */
int sealed_read(struct sealed *sealed, enum patience patience, const char *name, uint64_t offset,
                void *data, size_t size, struct error *error);

/* The size of the content of an object that is never replaced. At most one small request. */
int sealed_size(struct sealed *sealed, enum patience patience, const char *name, uint64_t *size,
                struct error *error);
