#include "store/pack/given_up.h"

#define GIVEN_UP_NOTE slice_text("check/given-up")

void given_up_free(struct given_up *given_up)
{
    ranges_free(&given_up->segments);
    ranges_free(&given_up->packs);
    ranges_free(&given_up->heads);
}

static int get_ranges(struct decoder *decoder, struct ranges *ranges)
{
    for (uint64_t left = get_varint(decoder); left && !decoder->failed; left--) {
        uint64_t from = get_varint(decoder);
        uint64_t to = get_varint(decoder);
        TRY(from < to ? ranges_add(ranges, from, to) : 0);
    }
    ranges_settle(ranges);
    return 0;
}

static int load(struct store *store, struct given_up *given_up)
{
    AUTO_READER reader;
    store_begin(store, &reader);
    struct slice value = {0};
    TRY(or_absent(reader_note(&reader, GIVEN_UP_NOTE, &value)));
    struct decoder decoder = decoder_of(value);
    TRY(get_ranges(&decoder, &given_up->segments));
    TRY(get_ranges(&decoder, &given_up->packs));
    return get_ranges(&decoder, &given_up->heads);
}

int given_up_load(struct store *store, struct given_up *given_up)
{
    return HEALING(store, load(store, given_up));
}

static void put_ranges(struct buffer *value, struct ranges *ranges)
{
    ranges_settle(ranges);
    put_varint(value, ranges->all.count);
    for (size_t i = 0; i < ranges->all.count; i++) {
        put_varint(value, ranges->all.items[i].from);
        put_varint(value, ranges->all.items[i].to);
    }
}

int given_up_save(struct store *store, struct given_up *given_up)
{
    AUTO_BUFFER value = {0};
    if (given_up->segments.all.count || given_up->packs.all.count || given_up->heads.all.count) {
        put_ranges(&value, &given_up->segments);
        put_ranges(&value, &given_up->packs);
        put_ranges(&value, &given_up->heads);
    }
    TRY(buffer_status(&value));
    return store_put_note(store, GIVEN_UP_NOTE, buffer_slice(&value));
}
