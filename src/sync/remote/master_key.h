/*
 * The random key under which everything on one remote is sealed, and its two stored forms: the
 * key object, which is on the remote and needs the passphrase, and the saved key, which is in a
 * private file and does not. docs/remotes.md gives the bytes.
 */
#pragma once

#include "base/bytes.h"
#include "base/error.h"

#define MASTER_SECRET_SIZE 32
#define KEY_OBJECT_LIMIT 4096

struct master_key {
    uint64_t volume[2]; /* the id of the volume that the remote holds */
    uint8_t secret[MASTER_SECRET_SIZE];
};

#define AUTO_MASTER_KEY CLEANUP(master_key_wipe) struct master_key

void master_key_wipe(struct master_key *key);

int master_key_generate(struct master_key *key, const uint64_t volume[2]);

/* Appends the key object. -EINVAL for an empty passphrase. */
int master_key_wrap(const struct master_key *key, struct slice passphrase, struct buffer *object,
                    struct error *error);

/*
 * -EKEYREJECTED for a wrong passphrase, -EBADMSG for damage, -EPROTONOSUPPORT for an unknown
 * version.
 */
int master_key_unwrap(struct master_key *key, struct slice object, struct slice passphrase,
                      struct error *error);

/* Checks, quickly, that `object` wraps this key. As above, and -EMEDIUMTYPE if it wraps another. */
int master_key_match(const struct master_key *key, struct slice object, struct error *error);

/* Appends the saved key. It is as secret as the passphrase: see AUTO_SECRET. */
void master_key_save(const struct master_key *key, struct buffer *saved);

/* -EBADMSG for damage, -EPROTONOSUPPORT for an unknown version. */
int master_key_load(struct master_key *key, struct slice saved, struct error *error);

/* The numbers are part of the stored format. */
enum key_purpose {
    KEY_FOR_OBJECTS = 1,
    KEY_FOR_CHECK = 3,
};

/* An independent key for one purpose. */
void master_key_derive(const struct master_key *key, enum key_purpose purpose,
                       uint8_t derived[MASTER_SECRET_SIZE]);
