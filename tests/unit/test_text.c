#include "base/text.h"

#include "support/random.h"
#include "support/unit.h"

static void characters_decode_at_the_edges_of_each_length(void **state)
{
    static const struct {
        const char *text;
        uint32_t character;
    } cases[] = {
        {"\x7f", 0x7f},
        {"\xc2\x80", 0x80},
        {"\xdf\xbf", 0x7ff},
        {"\xe0\xa0\x80", 0x800},
        {"\xef\xbf\xbf", 0xffff},
        {"\xf0\x90\x80\x80", 0x10000},
        {"\xf4\x8f\xbf\xbf", 0x10ffff},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        uint32_t character = 0;
        assert_int_equal(text_decode(slice_text(cases[i].text), &character), strlen(cases[i].text));
        assert_int_equal(character, cases[i].character);
    }
}

static void malformed_utf8_is_refused(void **state)
{
    static const char *const cases[] = {
        "\x80",  "\xc3", "\xc3(", "\xc0\xaf", "\xe0\x9f\xbf", "\xed\xa0\x80", "\xf4\x90\x80\x80",
        "a\xff",
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        assert_false(text_is_utf8(slice_text(cases[i])));
}

static void only_harmful_characters_are_escaped(void **state)
{
    static const char *const cases[][2] = {
        {"café 日本", "café 日本"},
        {"a\nb\tc", "a\\nb\\tc"},
        {"\\n", "\\\\n"},
        {"\x1b[2J", "\\x1b[2J"},
        {"\x7f\xff", "\\x7f\\xff"},
        {"\xc2\x9b", "\\xc2\\x9b"},
        {"\xe2\x80\xae\xe2\x80\xac", "\\xe2\\x80\\xae\\xe2\\x80\\xac"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        AUTO_BUFFER escaped = {0};
        put_escaped(&escaped, slice_text(cases[i][0]));
        assert_string_equal(buffer_text(&escaped), cases[i][1]);
    }
}

static void any_bytes_become_printable_utf8(void **state)
{
    struct random random = {1};
    AUTO_BUFFER noise = {0};
    AUTO_BUFFER escaped = {0};
    put_random(&noise, &random, 100000);
    put_escaped(&escaped, buffer_slice(&noise));
    assert_true(escaped.size > noise.size);
    assert_true(text_is_utf8(buffer_slice(&escaped)));
    for (size_t i = 0; i < escaped.size; i++)
        assert_true(escaped.data[i] >= 0x20 && escaped.data[i] != 0x7f);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(characters_decode_at_the_edges_of_each_length),
        cmocka_unit_test(malformed_utf8_is_refused),
        cmocka_unit_test(only_harmful_characters_are_escaped),
        cmocka_unit_test(any_bytes_become_printable_utf8),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
