#include "base/bytes.h"

#include "support/random.h"
#include "support/unit.h"

#define BYTES(literal) slice_of(literal, sizeof(literal) - 1)

struct sample {
    uint8_t byte;
    uint32_t word;
    uint64_t number;
    int64_t difference;
    struct slice string;
};

static void put_sample(struct buffer *buffer, const struct sample *sample)
{
    put_u8(buffer, sample->byte);
    put_u32(buffer, sample->word);
    put_u64(buffer, sample->number);
    put_varint(buffer, sample->number);
    put_signed(buffer, sample->difference);
    put_string(buffer, sample->string);
}

static bool reads_sample(struct decoder *decoder, const struct sample *sample)
{
    bool same = get_u8(decoder) == sample->byte;
    same &= get_u32(decoder) == sample->word;
    same &= get_u64(decoder) == sample->number;
    same &= get_varint(decoder) == sample->number;
    same &= get_signed(decoder) == sample->difference;
    same &= slice_equal(get_string(decoder), sample->string);
    return same;
}

static void values_round_trip_and_every_cut_is_noticed(void **state)
{
    for (uint64_t seed = 0; seed < 1000; seed++) {
        struct random random = {seed};
        AUTO_BUFFER string = {0};
        put_random(&string, &random, random_below(&random, 300));
        struct sample sample = {.string = buffer_slice(&string)};
        sample.byte = (uint8_t)random_next(&random);
        sample.word = (uint32_t)random_next(&random);
        sample.number = random_any_width(&random);
        sample.difference = (int64_t)(random_any_width(&random) ^ (seed % 2 ? UINT64_MAX : 0));
        AUTO_BUFFER encoded = {0};
        put_sample(&encoded, &sample);

        struct decoder whole = decoder_of(buffer_slice(&encoded));
        assert_true(reads_sample(&whole, &sample));
        assert_ok(decoder_status(&whole));
        assert_int_equal(whole.rest.size, 0);

        for (size_t size = 0; size < encoded.size; size++) {
            struct decoder cut = decoder_of(slice_of(encoded.data, size));
            reads_sample(&cut, &sample);
            assert_int_equal(decoder_status(&cut), -EBADMSG);
        }
    }
}

static void the_encoding_is_fixed(void **state)
{
    AUTO_BUFFER buffer = {0};
    put_sample(&buffer, &(struct sample){7, 0x01020304, 300, -2, slice_text("hi")});
    assert_slice_equal(buffer_slice(&buffer),
                       BYTES("\x07\x04\x03\x02\x01\x2c\x01\0\0\0\0\0\0\xac\x02\x03\x02hi"));
}

static void extremes_round_trip(void **state)
{
    const struct sample samples[] = {
        {.number = UINT64_MAX, .difference = INT64_MIN},
        {.word = UINT32_MAX, .difference = INT64_MAX},
    };
    for (size_t i = 0; i < COUNT_OF(samples); i++) {
        AUTO_BUFFER buffer = {0};
        put_sample(&buffer, &samples[i]);
        struct decoder decoder = decoder_of(buffer_slice(&buffer));
        assert_true(reads_sample(&decoder, &samples[i]));
    }
}

static void a_varint_beyond_64_bits_is_refused(void **state)
{
    const char *const encodings[] = {"\xff\xff\xff\xff\xff\xff\xff\xff\xff\x02",
                                     "\x80\x80\x80\x80\x80\x80\x80\x80\x80\x80\x01"};
    for (size_t i = 0; i < COUNT_OF(encodings); i++) {
        struct decoder decoder = decoder_of(slice_text(encodings[i]));
        assert_int_equal(get_varint(&decoder), 0);
        assert_int_equal(decoder_status(&decoder), -EBADMSG);
    }
}

static void a_number_out_of_range_fails_all_later_reads(void **state)
{
    struct decoder decoder = decoder_of(BYTES("\x05\x06\x07"));
    assert_int_equal(get_at_most(&decoder, 5), 5);
    assert_int_equal(get_at_most(&decoder, 5), 0);
    assert_int_equal(get_u8(&decoder), 0);
    assert_int_equal(decoder_status(&decoder), -EBADMSG);
}

static void a_failed_allocation_is_remembered_until_cleared(void **state)
{
    AUTO_BUFFER buffer = {0};
    assert_null(buffer_extend(&buffer, SIZE_MAX));
    put_u8(&buffer, 1);
    assert_int_equal(buffer_status(&buffer), -ENOMEM);
    assert_ok(buffer_set(&buffer, slice_text("a")));
    put_format(&buffer, "%d", 12);
    assert_string_equal(buffer_text(&buffer), "a12");
    assert_int_equal(buffer.size, 3);
}

static void slices_order_as_unsigned_bytes(void **state)
{
    const struct slice ordered[] = {{0}, BYTES("\0"), BYTES("a"), BYTES("a\0"), BYTES("\xff")};
    for (size_t i = 0; i < COUNT_OF(ordered); i++) {
        for (size_t j = 0; j < COUNT_OF(ordered); j++) {
            int order = slice_compare(ordered[i], ordered[j]);
            assert_int_equal((order > 0) - (order < 0), compare_u64(i, j));
            assert_int_equal(slice_equal(ordered[i], ordered[j]), i == j);
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(values_round_trip_and_every_cut_is_noticed),
        cmocka_unit_test(the_encoding_is_fixed),
        cmocka_unit_test(extremes_round_trip),
        cmocka_unit_test(a_varint_beyond_64_bits_is_refused),
        cmocka_unit_test(a_number_out_of_range_fails_all_later_reads),
        cmocka_unit_test(a_failed_allocation_is_remembered_until_cleared),
        cmocka_unit_test(slices_order_as_unsigned_bytes),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
