#include "sync/remote/master_key.h"

#include <sodium.h>

#define KEY_VERSION 1
#define OBJECT_MAGIC "yore-key"
#define SAVED_MAGIC "yore-sec"
#define MAGIC_SIZE 8
#define SUM_SIZE 16
#define SALT_SIZE crypto_pwhash_argon2id_SALTBYTES
#define NONCE_SIZE crypto_aead_xchacha20poly1305_ietf_NPUBBYTES
#define WRAPPED_SIZE (MASTER_SECRET_SIZE + crypto_aead_xchacha20poly1305_ietf_ABYTES)

/* The memory and passes that RFC 9106 recommends for small machines. */
#define PASSES 3
#define MEMORY_KIB (64 * 1024)

/* What a remote can make this machine spend. */
#define MOST_PASSES 16
#define MOST_MEMORY_KIB (1024 * 1024)
#define LEAST_MEMORY_KIB 8

struct key_object {
    uint64_t volume[2];
    uint32_t passes;
    uint32_t memory_kib;
    struct slice salt;
    struct slice nonce;
    struct slice check;
    struct slice preamble; /* all of the above, as stored */
    struct slice wrapped;
};

void master_key_wipe(struct master_key *key)
{
    sodium_memzero(key, sizeof *key);
}

int master_key_generate(struct master_key *key, const uint64_t volume[2])
{
    if (sodium_init() < 0)
        return -ENOMEM;
    memcpy(key->volume, volume, sizeof key->volume);
    randombytes_buf(key->secret, sizeof key->secret);
    return 0;
}

void master_key_derive(const struct master_key *key, enum key_purpose purpose,
                       uint8_t derived[MASTER_SECRET_SIZE])
{
    crypto_kdf_derive_from_key(derived, MASTER_SECRET_SIZE, purpose, OBJECT_MAGIC, key->secret);
}

static void put_start(struct buffer *buffer, const char *magic, const struct master_key *key)
{
    put_bytes(buffer, slice_text(magic));
    put_u32(buffer, KEY_VERSION);
    put_u64(buffer, key->volume[0]);
    put_u64(buffer, key->volume[1]);
}

/* The checksum needs no passphrase, which is what tells damage from a wrong one. */
static void put_sum(struct buffer *buffer, size_t start)
{
    uint8_t sum[SUM_SIZE];
    crypto_generichash(sum, sizeof sum, buffer->data + start, buffer->size - start, NULL, 0);
    put_bytes(buffer, slice_of(sum, sizeof sum));
}

static int damaged(const char *what, struct error *error)
{
    return error_set(error, -EBADMSG, "%s is damaged", what);
}

/* Checks the magic, checksum and version, and leaves the decoder on what lies between. */
static int open_envelope(struct slice bytes, const char *magic, const char *what,
                         struct decoder *decoder, struct error *error)
{
    if (sodium_init() < 0)
        return -ENOMEM;
    if (bytes.size < MAGIC_SIZE + SUM_SIZE || !slice_starts(bytes, slice_text(magic)))
        return damaged(what, error);
    uint8_t sum[SUM_SIZE];
    bytes.size -= SUM_SIZE;
    crypto_generichash(sum, sizeof sum, bytes.data, bytes.size, NULL, 0);
    if (sodium_memcmp(sum, bytes.data + bytes.size, SUM_SIZE) != 0)
        return damaged(what, error);
    *decoder = decoder_of(slice_after(bytes, MAGIC_SIZE));
    uint32_t version = get_u32(decoder);
    if (version != KEY_VERSION)
        return error_set(error, -EPROTONOSUPPORT, "%s has format %u; it needs a newer yore", what,
                         version);
    return 0;
}

static int decode_object(struct slice bytes, struct key_object *object, struct error *error)
{
    const char *what = "the remote's key";
    struct decoder decoder;
    TRY(open_envelope(bytes, OBJECT_MAGIC, what, &decoder, error));
    object->volume[0] = get_u64(&decoder);
    object->volume[1] = get_u64(&decoder);
    object->passes = get_u32(&decoder);
    object->memory_kib = get_u32(&decoder);
    object->salt = get_bytes(&decoder, SALT_SIZE);
    object->nonce = get_bytes(&decoder, NONCE_SIZE);
    object->check = get_bytes(&decoder, MASTER_SECRET_SIZE);
    object->preamble = slice_of(bytes.data, bytes.size - SUM_SIZE - decoder.rest.size);
    object->wrapped = get_bytes(&decoder, WRAPPED_SIZE);
    if (decoder.failed || decoder.rest.size)
        return damaged(what, error);
    if (object->passes < 1 || object->passes > MOST_PASSES ||
        object->memory_kib < LEAST_MEMORY_KIB || object->memory_kib > MOST_MEMORY_KIB)
        return error_set(error, -EBADMSG,
                         "%s asks for %u passes over %u KiB, which is out of bounds", what,
                         object->passes, object->memory_kib);
    return 0;
}

static int stretch(struct slice passphrase, const uint8_t *salt, uint32_t passes,
                   uint32_t memory_kib, uint8_t wrapping[MASTER_SECRET_SIZE], struct error *error)
{
    const char *text = passphrase.size ? (const char *)passphrase.data : "";
    if (crypto_pwhash(wrapping, MASTER_SECRET_SIZE, text, passphrase.size, salt, passes,
                      memory_kib * KIB, crypto_pwhash_ALG_ARGON2ID13) != 0)
        return error_set(error, -ENOMEM, "the passphrase needs %u KiB of free memory", memory_kib);
    return 0;
}

int master_key_wrap(const struct master_key *key, struct slice passphrase, struct buffer *object,
                    struct error *error)
{
    if (!passphrase.size)
        return error_set(error, -EINVAL, "the passphrase is empty");
    uint8_t salt[SALT_SIZE];
    uint8_t nonce[NONCE_SIZE];
    uint8_t check[MASTER_SECRET_SIZE];
    randombytes_buf(salt, sizeof salt);
    randombytes_buf(nonce, sizeof nonce);
    master_key_derive(key, KEY_FOR_CHECK, check);

    size_t start = object->size;
    put_start(object, OBJECT_MAGIC, key);
    put_u32(object, PASSES);
    put_u32(object, MEMORY_KIB);
    put_bytes(object, slice_of(salt, sizeof salt));
    put_bytes(object, slice_of(nonce, sizeof nonce));
    put_bytes(object, slice_of(check, sizeof check));
    TRY(buffer_status(object));

    uint8_t wrapping[MASTER_SECRET_SIZE];
    uint8_t wrapped[WRAPPED_SIZE];
    TRY(stretch(passphrase, salt, PASSES, MEMORY_KIB, wrapping, error));
    crypto_aead_xchacha20poly1305_ietf_encrypt(wrapped, NULL, key->secret, sizeof key->secret,
                                               object->data + start, object->size - start, NULL,
                                               nonce, wrapping);
    sodium_memzero(wrapping, sizeof wrapping);
    put_bytes(object, slice_of(wrapped, sizeof wrapped));
    put_sum(object, start);
    return buffer_status(object);
}

int master_key_unwrap(struct master_key *key, struct slice object, struct slice passphrase,
                      struct error *error)
{
    struct key_object parts;
    TRY(decode_object(object, &parts, error));
    uint8_t wrapping[MASTER_SECRET_SIZE];
    TRY(stretch(passphrase, parts.salt.data, parts.passes, parts.memory_kib, wrapping, error));
    int opened = crypto_aead_xchacha20poly1305_ietf_decrypt(
        key->secret, NULL, NULL, parts.wrapped.data, parts.wrapped.size, parts.preamble.data,
        parts.preamble.size, parts.nonce.data, wrapping);
    sodium_memzero(wrapping, sizeof wrapping);
    if (opened != 0)
        return error_set(error, -EKEYREJECTED, "the passphrase is wrong");
    memcpy(key->volume, parts.volume, sizeof key->volume);
    return 0;
}

int master_key_match(const struct master_key *key, struct slice object, struct error *error)
{
    struct key_object parts;
    TRY(decode_object(object, &parts, error));
    if (memcmp(parts.volume, key->volume, sizeof key->volume) != 0)
        return error_set(error, -EMEDIUMTYPE,
                         "the remote holds another volume; is the right disk or bucket there?");
    uint8_t check[MASTER_SECRET_SIZE];
    master_key_derive(key, KEY_FOR_CHECK, check);
    if (sodium_memcmp(check, parts.check.data, sizeof check) != 0)
        return error_set(error, -EMEDIUMTYPE,
                         "the remote has another key: it was started anew, or is another disk");
    return 0;
}

void master_key_save(const struct master_key *key, struct buffer *saved)
{
    size_t start = saved->size;
    put_start(saved, SAVED_MAGIC, key);
    put_bytes(saved, slice_of(key->secret, sizeof key->secret));
    if (!saved->failed)
        put_sum(saved, start);
}

int master_key_load(struct master_key *key, struct slice saved, struct error *error)
{
    const char *what = "the saved key";
    struct decoder decoder;
    TRY(open_envelope(saved, SAVED_MAGIC, what, &decoder, error));
    key->volume[0] = get_u64(&decoder);
    key->volume[1] = get_u64(&decoder);
    slice_copy(key->secret, get_bytes(&decoder, sizeof key->secret));
    return decoder.failed || decoder.rest.size ? damaged(what, error) : 0;
}
