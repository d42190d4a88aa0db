#include "sync/remote/frames.h"

#include <assert.h>
#include <sodium.h>

#define MAGIC "yore"
#define VERSION 1
#define SALT_SIZE 16
#define SALT_OFFSET (FRAMES_HEADER_SIZE - SALT_SIZE)
#define COMPRESSION_LEVEL 1

/* The table is sealed as if it were the frame with this number. */
#define TABLE_NUMBER UINT64_MAX

static size_t count_frames(size_t content_size)
{
    return (content_size + SEALED_FRAME_SIZE - 1) / SEALED_FRAME_SIZE;
}

static struct extent frame_extent(size_t content_size, size_t number)
{
    size_t offset = number * SEALED_FRAME_SIZE;
    return (struct extent){offset, min_u64(SEALED_FRAME_SIZE, content_size - offset)};
}

static size_t table_size(size_t count)
{
    return sizeof(uint64_t) + count * sizeof(uint32_t) + FRAMES_TAG_SIZE;
}

size_t frames_start(size_t content_size)
{
    return FRAMES_HEADER_SIZE + table_size(count_frames(content_size));
}

size_t frames_bound(size_t content_size)
{
    return frames_start(content_size) + content_size + count_frames(content_size) * FRAMES_TAG_SIZE;
}

void workspace_free(struct workspace *workspace)
{
    ZSTD_freeCCtx(workspace->compressor);
    ZSTD_freeDCtx(workspace->decompressor);
    buffer_free(&workspace->packed);
    buffer_free(&workspace->plain);
    *workspace = (struct workspace){0};
}

static uint8_t *room_in(struct buffer *buffer, size_t size)
{
    buffer_clear(buffer);
    return buffer_extend(buffer, size);
}

/* The nonce ties a part to one sealing and one position; the associated data, to the name. */
struct cipher {
    const uint8_t *key;
    uint8_t nonce[crypto_aead_xchacha20poly1305_ietf_NPUBBYTES];
    uint8_t associated[FRAMES_HEADER_SIZE + REMOTE_NAME_LIMIT];
    size_t associated_size;
};

static struct cipher cipher_for(struct binding binding, const uint8_t *header)
{
    struct slice name = slice_text(binding.name);
    assert(name.size <= REMOTE_NAME_LIMIT);
    struct cipher cipher = {.key = binding.key, .associated_size = FRAMES_HEADER_SIZE + name.size};
    memcpy(cipher.nonce, header + SALT_OFFSET, SALT_SIZE);
    memcpy(cipher.associated, header, FRAMES_HEADER_SIZE);
    slice_copy(cipher.associated + FRAMES_HEADER_SIZE, name);
    return cipher;
}

static void encipher(struct cipher *cipher, uint64_t number, struct slice plain, uint8_t *target)
{
    store_u64(cipher->nonce + SALT_SIZE, number);
    crypto_aead_xchacha20poly1305_ietf_encrypt(target, NULL, plain.data, plain.size,
                                               cipher->associated, cipher->associated_size, NULL,
                                               cipher->nonce, cipher->key);
}

static int decipher(struct cipher *cipher, uint64_t number, struct slice sealed, uint8_t *target)
{
    store_u64(cipher->nonce + SALT_SIZE, number);
    int result = crypto_aead_xchacha20poly1305_ietf_decrypt(
        target, NULL, NULL, sealed.data, sealed.size, cipher->associated, cipher->associated_size,
        cipher->nonce, cipher->key);
    return result == 0 ? 0 : -EBADMSG;
}

/* The frame compressed, or as it is if that saves too little to be worth undoing. */
static struct slice shrink(struct workspace *workspace, struct slice plain)
{
    uint8_t *packed = workspace->packed.data;
    size_t size = ZSTD_compressCCtx(workspace->compressor, packed, workspace->packed.size,
                                    plain.data, plain.size, COMPRESSION_LEVEL);
    return ZSTD_isError(size) || size >= plain.size - plain.size / 64 ? plain
                                                                      : slice_of(packed, size);
}

int frames_seal(struct workspace *workspace, struct binding binding, struct slice content,
                struct buffer *object)
{
    assert(content.size <= SEALED_CONTENT_LIMIT);
    if (!workspace->compressor)
        workspace->compressor = ZSTD_createCCtx();
    if (!workspace->compressor || !room_in(object, frames_bound(content.size)) ||
        !room_in(&workspace->packed, ZSTD_compressBound(SEALED_FRAME_SIZE)))
        return -ENOMEM;

    /* There is room for all that follows, so the object neither moves nor fails to grow. */
    size_t count = count_frames(content.size);
    buffer_clear(object);
    put_bytes(object, slice_text(MAGIC));
    put_u32(object, VERSION);
    put_u32(object, (uint32_t)count);
    randombytes_buf(buffer_extend(object, SALT_SIZE), SALT_SIZE);
    struct cipher cipher = cipher_for(binding, object->data);
    uint8_t *sealed_table = buffer_extend(object, table_size(count));

    AUTO_BUFFER table = {0};
    put_u64(&table, content.size);
    for (size_t i = 0; i < count; i++) {
        struct extent frame = frame_extent(content.size, i);
        struct slice stored = shrink(workspace, slice_of(content.data + frame.offset, frame.size));
        encipher(&cipher, i, stored, buffer_extend(object, stored.size + FRAMES_TAG_SIZE));
        put_u32(&table, (uint32_t)stored.size);
    }
    TRY(buffer_status(&table));
    encipher(&cipher, TABLE_NUMBER, buffer_slice(&table), sealed_table);
    return 0;
}

static size_t allocation_for(size_t count)
{
    return sizeof(struct frame_table) + (count + 1) * sizeof(uint32_t);
}

/* Any member can seal a table, so even an authentic one is checked. */
static int decode_table(struct slice bytes, struct frame_table *table)
{
    struct decoder decoder = decoder_of(bytes);
    uint64_t content_size = get_u64(&decoder);
    if (content_size > SEALED_CONTENT_LIMIT || count_frames(content_size) != table->count)
        return -EBADMSG;
    table->content_size = content_size;
    table->offsets[0] = (uint32_t)frames_start(content_size);
    for (size_t i = 0; i < table->count; i++) {
        uint32_t stored = get_u32(&decoder);
        decoder_require(&decoder, stored > 0 && stored <= frame_extent(content_size, i).size);
        table->offsets[i + 1] = table->offsets[i] + stored + FRAMES_TAG_SIZE;
    }
    return decoder_status(&decoder);
}

int frames_read_table(struct binding binding, struct slice start, struct frame_table **table)
{
    struct decoder decoder = decoder_of(start);
    decoder_require(&decoder, slice_is(get_bytes(&decoder, strlen(MAGIC)), MAGIC));
    uint32_t version = get_u32(&decoder);
    if (!decoder.failed && version != VERSION)
        return -EPROTONOSUPPORT;
    size_t count = get_u32(&decoder);
    decoder_require(&decoder, count <= count_frames(SEALED_CONTENT_LIMIT));
    get_bytes(&decoder, SALT_SIZE);
    struct slice sealed = get_bytes(&decoder, table_size(count));
    TRY(decoder_status(&decoder));

    AUTO_BUFFER room = {0};
    uint8_t *plain = buffer_extend(&room, sealed.size);
    AUTO_FREE struct frame_table *made = malloc(allocation_for(count));
    if (!plain || !made)
        return -ENOMEM;
    struct cipher cipher = cipher_for(binding, start.data);
    TRY(decipher(&cipher, TABLE_NUMBER, sealed, plain));
    memcpy(made->header, start.data, FRAMES_HEADER_SIZE);
    made->count = count;
    TRY(decode_table(slice_of(plain, sealed.size - FRAMES_TAG_SIZE), made));
    *table = TAKE(made);
    return 0;
}

struct frame_table *frames_copy_table(const struct frame_table *table)
{
    struct frame_table *copy = malloc(allocation_for(table->count));
    return copy ? memcpy(copy, table, allocation_for(table->count)) : NULL;
}

struct extent frames_locate(const struct frame_table *table, struct extent wanted)
{
    size_t start = table->offsets[wanted.offset / SEALED_FRAME_SIZE];
    size_t end = wanted.size ? table->offsets[count_frames(wanted.offset + wanted.size)] : start;
    return (struct extent){start, end - start};
}

static int open_frame(struct workspace *workspace, struct cipher *cipher, size_t number,
                      struct slice sealed, uint8_t *target, size_t size)
{
    size_t stored = sealed.size - FRAMES_TAG_SIZE;
    if (stored == size)
        return decipher(cipher, number, sealed, target);
    if (!workspace->decompressor)
        workspace->decompressor = ZSTD_createDCtx();
    uint8_t *packed = room_in(&workspace->packed, stored);
    if (!packed || !workspace->decompressor)
        return -ENOMEM;
    TRY(decipher(cipher, number, sealed, packed));
    size_t got = ZSTD_decompressDCtx(workspace->decompressor, target, size, packed, stored);
    return got == size ? 0 : -EBADMSG;
}

int frames_open(struct workspace *workspace, struct binding binding,
                const struct frame_table *table, struct slice part, struct extent wanted,
                uint8_t *data)
{
    if (part.size != frames_locate(table, wanted).size)
        return -EBADMSG;
    struct cipher cipher = cipher_for(binding, table->header);
    for (size_t done = 0; done < wanted.size;) {
        size_t number = (wanted.offset + done) / SEALED_FRAME_SIZE;
        struct extent frame = frame_extent(table->content_size, number);
        size_t skip = wanted.offset + done - frame.offset;
        size_t size = min_u64(frame.size - skip, wanted.size - done);
        bool whole = size == frame.size;
        uint8_t *target = whole ? data + done : room_in(&workspace->plain, frame.size);
        if (!target)
            return -ENOMEM;
        size_t sealed_size = table->offsets[number + 1] - table->offsets[number];
        TRY(open_frame(workspace, &cipher, number, slice_of(part.data, sealed_size), target,
                       frame.size));
        if (!whole)
            memcpy(data + done, target + skip, size);
        part = slice_after(part, sealed_size);
        done += size;
    }
    return 0;
}

int frames_open_all(struct workspace *workspace, struct binding binding, struct slice object,
                    size_t limit, struct buffer *content)
{
    AUTO_FREE struct frame_table *table = NULL;
    TRY(frames_read_table(binding, object, &table));
    if (object.size != table->offsets[table->count])
        return -EBADMSG;
    if (table->content_size > limit)
        return -EFBIG;
    uint8_t *data = room_in(content, table->content_size);
    if (!data)
        return -ENOMEM;
    return frames_open(workspace, binding, table, slice_after(object, table->offsets[0]),
                       (struct extent){0, table->content_size}, data);
}
