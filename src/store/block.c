#include "store/block.h"

#include <xxhash.h>

/* A block is split when it passes twice this; four or five then fit an LMDB page. */
#define BLOCK_TARGET ((size_t)600)

static uint64_t block_sum(struct slice upper, struct slice content, uint64_t salt)
{
    return XXH3_64bits(content.data, content.size) +
           XXH3_64bits_withSeed(upper.data, upper.size, salt);
}

int block_decode(struct slice upper, struct slice value, uint64_t salt, struct slice key,
                 struct block *block)
{
    struct decoder decoder = decoder_of(value);
    uint64_t sum = get_u64(&decoder);
    if (decoder.failed || upper.size > KEY_LIMIT || sum != block_sum(upper, decoder.rest, salt))
        return -EUCLEAN;
    block->lower = get_bytes(&decoder, get_at_most(&decoder, KEY_LIMIT));
    block->sum = sum;
    block->upper = upper;
    block->rows = decoder.rest;
    bool covers = slice_compare(block->lower, key) < 0 && slice_compare(key, upper) <= 0;
    return covers && !decoder.failed ? 0 : -EUCLEAN;
}

void block_rows_start(struct block_rows *rows, const struct block *block)
{
    rows->decoder = decoder_of(block->rows);
    rows->key.size = 0;
}

bool block_rows_next(struct block_rows *rows)
{
    struct decoder *decoder = &rows->decoder;
    if (decoder->rest.size == 0)
        return false;
    uint64_t shared = get_varint(decoder);
    struct slice rest = get_string(decoder);
    rows->value = get_string(decoder);
    if (decoder->failed || shared > rows->key.size || shared + rest.size > KEY_LIMIT)
        return false;
    slice_copy(rows->key.bytes + shared, rest);
    rows->key.size = shared + rest.size;
    return true;
}

void block_writer_free(struct block_writer *writer)
{
    buffer_free(&writer->rows);
    buffer_free(&writer->value);
}

/* Hands over the first `size` bytes of rows. */
static int emit(struct block_writer *writer, size_t size, struct slice upper)
{
    struct buffer *value = &writer->value;
    buffer_clear(value);
    put_u64(value, 0);
    put_string(value, key_slice(&writer->lower));
    put_bytes(value, slice_of(writer->rows.data, size));
    TRY(buffer_status(value));
    TRY(buffer_status(&writer->rows));
    struct slice content = slice_after(buffer_slice(value), sizeof(uint64_t));
    store_u64(value->data, block_sum(upper, content, writer->salt));
    TRY(writer->emit(writer->context, upper, buffer_slice(value)));

    key_set(&writer->lower, upper);
    writer->rows.size -= size;
    if (writer->rows.size)
        memmove(writer->rows.data, writer->rows.data + size, writer->rows.size);
    writer->cut = 0;
    return 0;
}

int block_writer_add(struct block_writer *writer, struct slice key, struct slice value)
{
    struct buffer *rows = &writer->rows;
    if (writer->cut && rows->size + value.size > 2 * BLOCK_TARGET)
        TRY(emit(writer, writer->cut, key_slice(&writer->cut_key)));
    /* A large row gets a block to itself, so that its neighbours are not checked with it. */
    if (rows->size && (rows->size > 2 * BLOCK_TARGET || value.size > BLOCK_TARGET))
        TRY(emit(writer, rows->size, key_slice(&writer->last)));

    size_t shared = 0;
    if (!writer->cut && rows->size >= BLOCK_TARGET) {
        writer->cut = rows->size;
        key_set(&writer->cut_key, key_slice(&writer->last));
    } else if (rows->size) {
        size_t limit = min_u64(key.size, writer->last.size);
        while (shared < limit && key.data[shared] == writer->last.bytes[shared])
            shared++;
    }
    put_varint(rows, shared);
    put_string(rows, slice_after(key, shared));
    put_string(rows, value);
    key_set(&writer->last, key);
    return buffer_status(rows);
}

int block_writer_finish(struct block_writer *writer, struct slice upper)
{
    return emit(writer, writer->rows.size, upper);
}
