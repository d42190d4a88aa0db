/*
 * The decoder of sealed objects. Random bytes stop at the first tag, so the input is also sealed
 * with the right key, as a member with a bug might: then it reaches the table and zstd.
 */
#include <assert.h>
#include <sodium.h>

#include "sync/remote/frames.h"

static const uint8_t KEY[MASTER_SECRET_SIZE];
static const struct binding BINDING = {KEY, "a"};

static void decode(struct workspace *workspace, struct slice object)
{
    AUTO_BUFFER content = {0};
    int result = frames_open_all(workspace, BINDING, object, MIB, &content);
    assert(result == 0 || result == -EBADMSG || result == -EPROTONOSUPPORT || result == -EFBIG);
    if (result < 0 || content.size == 0)
        return;

    AUTO_FREE struct frame_table *table = NULL;
    result = frames_read_table(BINDING, object, &table);
    assert(result == 0);
    struct extent wanted = {content.size / 2, 1};
    struct extent place = frames_locate(table, wanted);
    uint8_t byte;
    result = frames_open(workspace, BINDING, table,
                         slice_of(object.data + place.offset, place.size), wanted, &byte);
    assert(result == 0 && byte == content.data[wanted.offset]);
}

static void put_sealed(struct buffer *object, uint64_t number, struct slice plain)
{
    uint8_t nonce[crypto_aead_xchacha20poly1305_ietf_NPUBBYTES] = {0};
    uint8_t associated[FRAMES_HEADER_SIZE + 1];
    store_u64(nonce + 16, number);
    memcpy(associated, object->data, FRAMES_HEADER_SIZE);
    associated[FRAMES_HEADER_SIZE] = 'a';
    crypto_aead_xchacha20poly1305_ietf_encrypt(buffer_extend(object, plain.size + FRAMES_TAG_SIZE),
                                               NULL, plain.data, plain.size, associated,
                                               sizeof associated, NULL, nonce, KEY);
}

/* The input is a count, a content size, and for each frame a byte of size and its bytes. */
static void put_forgery(struct buffer *object, struct slice input)
{
    struct decoder decoder = decoder_of(input);
    struct slice frames[3];
    uint32_t count = get_u8(&decoder) % (COUNT_OF(frames) + 1);
    AUTO_BUFFER table = {0};
    put_u64(&table, get_varint(&decoder));
    for (size_t i = 0; i < count; i++) {
        frames[i] = get_bytes(&decoder, get_u8(&decoder));
        put_u32(&table, (uint32_t)frames[i].size);
    }
    put_bytes(object, slice_text("yore"));
    put_u32(object, 1);
    put_u32(object, count);
    put_u64(object, 0);
    put_u64(object, 0);
    put_sealed(object, UINT64_MAX, buffer_slice(&table));
    for (size_t i = 0; i < count; i++)
        put_sealed(object, i, frames[i]);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct slice input = slice_of(data, size);
    CLEANUP(workspace_free) struct workspace workspace = {0};
    AUTO_BUFFER object = {0};
    AUTO_BUFFER content = {0};
    if (sodium_init() < 0)
        abort();
    decode(&workspace, input);
    put_forgery(&object, input);
    decode(&workspace, buffer_slice(&object));

    int result = frames_seal(&workspace, BINDING, input, &object);
    if (result == 0)
        result = frames_open_all(&workspace, BINDING, buffer_slice(&object), size, &content);
    assert(result == 0 && slice_equal(buffer_slice(&content), input));
    return 0;
}
