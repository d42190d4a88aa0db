#include "store/record.h"

#include <assert.h>
#include <xxhash.h>

#ifdef HAVE_XXH_DISPATCH
#include <xxh_x86dispatch.h> /* the same hashes, with the widest vectors that the processor has */
#endif

/* Adding the checksum's own position exposes a block that is whole but in the wrong place. */
static uint64_t block_sum(struct blob blob, size_t block, struct slice rest)
{
    uint64_t hash = XXH3_64bits(rest.data, min_u64(rest.size, DATA_BLOCK_SIZE));
    return hash + blob.address + block * BLOCK_SUM_SIZE;
}

static uint64_t head_sum(struct slice head, uint64_t salt)
{
    struct slice covered = slice_after(head, sizeof(uint64_t));
    return XXH3_64bits_withSeed(covered.data, covered.size, salt);
}

int record_encode(struct record *record, uint64_t salt, struct slice body, struct slice data,
                  struct buffer *head)
{
    assert(body.size <= RECORD_BODY_LIMIT && data.size <= RECORD_DATA_LIMIT);
    record->body_size = (uint32_t)body.size;
    record->data_size = (uint32_t)data.size;

    buffer_clear(head);
    put_u64(head, 0);
    put_u64(head, record->position);
    put_u32(head, record->previous);
    put_u32(head, record->unsynced);
    put_u32(head, record->body_size);
    put_u32(head, record->data_size);
    put_bytes(head, body);
    struct blob blob = record_blob(record);
    for (size_t block = 0; block < block_count(data.size); block++)
        put_u64(head, block_sum(blob, block, slice_after(data, block * DATA_BLOCK_SIZE)));
    TRY(buffer_status(head));

    record->head = buffer_slice(head);
    record->sum = head_sum(record->head, salt);
    store_u64(head->data, record->sum);
    return 0;
}

bool record_peek(struct slice bytes, struct record *record)
{
    struct decoder decoder = decoder_of(bytes);
    *record = (struct record){0};
    record->sum = get_u64(&decoder);
    record->position = get_u64(&decoder);
    record->previous = get_u32(&decoder);
    record->unsynced = get_u32(&decoder);
    record->body_size = get_u32(&decoder);
    record->data_size = get_u32(&decoder);
    return !decoder.failed && record->position <= INT64_MAX && record->body_size > 0 &&
           record->body_size <= RECORD_BODY_LIMIT && record->data_size <= RECORD_DATA_LIMIT;
}

bool record_decode(struct slice bytes, uint64_t salt, struct record *record)
{
    if (!record_peek(bytes, record) || record_head_size(record) > bytes.size)
        return false;
    record->head = slice_of(bytes.data, record_head_size(record));
    return head_sum(record->head, salt) == record->sum;
}

bool blocks_match(struct blob blob, size_t first, const uint8_t *sums, struct slice data)
{
    for (size_t i = 0; i < block_count(data.size); i++) {
        uint64_t sum = block_sum(blob, first + i, slice_after(data, i * DATA_BLOCK_SIZE));
        if (sum != load_u64(sums + i * BLOCK_SUM_SIZE))
            return false;
    }
    return true;
}
