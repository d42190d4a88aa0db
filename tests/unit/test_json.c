#include "base/json.h"

#include "support/random.h"
#include "support/unit.h"

static void assert_name_line(const char *name, const char *expected)
{
    AUTO_JSON *object = json_object();
    AUTO_BUFFER line = {0};
    assert_ok(json_set_text(object, "path", name));
    assert_ok(put_json_line(&line, object));
    assert_string_equal(buffer_text(&line), expected);
}

static void utf8_is_a_plain_string_on_one_ascii_line(void **state)
{
    assert_name_line("é\n", "{\"path\":\"\\u00E9\\n\"}\n");
}

static void other_bytes_are_given_twice(void **state)
{
    assert_name_line("a\xff", "{\"path\":\"a\\uFFFD\",\"path_base64\":\"Yf8=\"}\n");
}

static void any_bytes_round_trip_through_a_line(void **state)
{
    for (uint64_t seed = 0; seed < 2000; seed++) {
        struct random random = {seed};
        AUTO_BUFFER name = {0};
        put_random(&name, &random, random_below(&random, 12));
        AUTO_JSON *sent = json_object();
        AUTO_BUFFER line = {0};
        assert_ok(json_set_bytes(sent, "path", buffer_slice(&name)));
        assert_ok(put_json_line(&line, sent));

        AUTO_JSON *received = json_loads(buffer_text(&line), JSON_ALLOW_NUL, NULL);
        AUTO_BUFFER read = {0};
        assert_ok(json_get_bytes(received, "path", &read));
        assert_slice_equal(buffer_slice(&read), buffer_slice(&name));
    }
}

static void absent_and_malformed_names_are_told_apart(void **state)
{
    AUTO_JSON *object = json_pack("{s:i, s:s}", "number", 1, "bad_base64", "!!!!");
    AUTO_BUFFER bytes = {0};
    assert_int_equal(json_get_bytes(object, "absent", &bytes), -ENOENT);
    assert_int_equal(json_get_bytes(object, "number", &bytes), -EINVAL);
    assert_int_equal(json_get_bytes(object, "bad", &bytes), -EINVAL);
}

static void a_value_of_another_type_reads_as_nothing(void **state)
{
    AUTO_JSON *object = json_object();
    assert_ok(json_set_number(object, "number", INT64_MIN));
    assert_ok(json_set_flag(object, "flag", true));
    assert_true(json_get_number(object, "number") == INT64_MIN);
    assert_true(json_get_flag(object, "flag"));
    assert_null(json_get_text(object, "number"));
    assert_false(json_get_flag(object, "number"));
    assert_int_equal(json_get_number(object, "flag"), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(utf8_is_a_plain_string_on_one_ascii_line),
        cmocka_unit_test(other_bytes_are_given_twice),
        cmocka_unit_test(any_bytes_round_trip_through_a_line),
        cmocka_unit_test(absent_and_malformed_names_are_told_apart),
        cmocka_unit_test(a_value_of_another_type_reads_as_nothing),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
