#include "volume/moment.h"

#include "base/clock.h"
#include "support/random.h"
#include "support/unit.h"

/* 2026-12-21T14:05:09Z */
#define EXAMPLE (1797861909 * SECOND)
#define MINUTE (60 * SECOND)
#define HOUR (60 * MINUTE)
#define DAY (24 * HOUR)

static void use_zone(const char *zone)
{
    setenv("TZ", zone, 1);
    tzset();
}

static struct moment parsed(const char *text, enum moment_kind kind)
{
    struct moment moment = {0};
    if (moment_parse(slice_text(text), &moment) != 0 || moment.kind != kind)
        fail_msg("'%s' is not a moment of kind %d", text, kind);
    return moment;
}

#define assert_time(text, expected) assert_int_equal(parsed(text, MOMENT_TIME).time, expected)
#define assert_ago(text, expected) assert_int_equal(parsed(text, MOMENT_AGO).time, expected)

static void assert_refused(const char *text)
{
    struct moment moment;
    if (moment_parse(slice_text(text), &moment) != -EINVAL)
        fail_msg("'%s' was taken for a moment", text);
}

static void changes_and_versions_are_counted(void **state)
{
    assert_int_equal(parsed("r0", MOMENT_CHANGE).number, 0);
    assert_int_equal(parsed("r1042", MOMENT_CHANGE).number, 1042);
    assert_int_equal(parsed("r18446744073709551615", MOMENT_CHANGE).number, UINT64_MAX);
    assert_int_equal(parsed("~3", MOMENT_BACK).number, 3);
}

static void dates_are_local_and_missing_fields_take_their_first_value(void **state)
{
    use_zone("Europe/Berlin");
    assert_time("2026", 1767222000 * SECOND);
    assert_time("2026-12", 1796079600 * SECOND);
    assert_time("2026-12-21", 1797807600 * SECOND);
    assert_time("2026-12-21-15", EXAMPLE - 5 * MINUTE - 9 * SECOND);
    assert_time("2026-12-21-15-05-09", EXAMPLE);
    assert_time("2026-12-21-15-05-09.123456789", EXAMPLE + 123456789);
    assert_time("2026-12-21T15:05", EXAMPLE - 9 * SECOND);
    assert_time("2026-12-21 15:05:09.5", EXAMPLE + SECOND / 2);
    assert_time("2024-02-29", 1709161200 * SECOND);
}

static void a_zone_in_the_text_wins(void **state)
{
    use_zone("Asia/Tokyo");
    assert_time("1797861909", EXAMPLE);
    assert_time("1797861909.25", EXAMPLE + SECOND / 4);
    assert_time("999999999", 999999999 * SECOND);
    assert_time("2026-12-21T14:05:09Z", EXAMPLE);
    assert_time("2026-12-21T15:05:09+01:00", EXAMPLE);
    assert_time("2026-12-21T15:05:09+01", EXAMPLE);
    assert_time("2026-12-21 10:35:09-0330", EXAMPLE);
    assert_time("GMT-2026.12.21-14.05.09", EXAMPLE);
}

static void assert_same_time(const char *local, const char *zoned)
{
    assert_time(local, parsed(zoned, MOMENT_TIME).time);
}

static void a_repeated_hour_is_its_first_occurrence(void **state)
{
    use_zone("Europe/Berlin");
    assert_same_time("2026-10-25T02:30", "2026-10-25T02:30+02:00");
    assert_same_time("2026-10-25T03:00", "2026-10-25T03:00+01:00");
    use_zone("America/New_York");
    assert_same_time("2026-11-01T01:30", "2026-11-01T01:30-04:00");
    use_zone("Australia/Lord_Howe");
    assert_same_time("2026-04-05T01:45", "2026-04-05T01:45+11:00");
}

static void a_day_whose_midnight_was_skipped_still_begins(void **state)
{
    use_zone("America/Sao_Paulo");
    assert_same_time("2018-11-04", "2018-11-04T01:00-02:00");
    assert_same_time("2018-11-04T01:30", "2018-11-04T01:30-02:00");
}

static void spans_are_relative_in_any_letter_case(void **state)
{
    assert_ago("30s-ago", 30 * SECOND);
    assert_ago("10min-ago", 10 * MINUTE);
    assert_ago("2H-Ago", 2 * HOUR);
    assert_ago("3d-ago", 3 * DAY);
    assert_ago("1w-ago", 7 * DAY);
    assert_ago("Yesterday", DAY);
    assert_ago("lastweek", 7 * DAY);
    assert_ago("LASTMONTH", 30 * DAY);
    parsed("now", MOMENT_NOW);
}

static void times_out_of_range_saturate(void **state)
{
    assert_time("9999", INT64_MAX);
    assert_time("9999999999", INT64_MAX);
    assert_time("9223372036.854775806", INT64_MAX - 1);
    assert_time("0001", INT64_MIN);
    assert_ago("99999999999999999999999w-ago", INT64_MAX);
}

static void other_words_name_snapshots(void **state)
{
    static const char *const names[] = {"before-upgrade", "r",          "r1x",   "R1",
                                        "nowhere",        "yesterdays", "GMT-5", "v1.2"};
    for (size_t i = 0; i < COUNT_OF(names); i++)
        assert_true(slice_is(parsed(names[i], MOMENT_SNAPSHOT).name, names[i]));

    char name[202] = {0};
    memset(name, 'a', 200);
    parsed(name, MOMENT_SNAPSHOT);
    name[200] = 'a';
    assert_refused(name);
    struct moment moment;
    assert_int_equal(moment_parse(slice_of("a\0b", 3), &moment), -EINVAL);
}

static void everything_else_is_refused(void **state)
{
    static const char *const texts[] = {
        "",
        "~",
        "~0",
        "~-1",
        "~1x",
        "r01",
        "r18446744073709551616",
        "a/b",
        "_a",
        " r1",
        "2x.png",
        "20",
        "4.17.21",
        "12345678",
        "12345678901",
        "1797861909.",
        "1797861909.1234567890",
        "2026-",
        "2026-1",
        "2026-00",
        "2026-13",
        "2026-02-29",
        "2100-02-29",
        "2026-04-31",
        "2026-12-00",
        "2026-12-21.5",
        "2026-12-21-24",
        "2026-12-21-14-60",
        "2026-12-21-14-05-60",
        "2026-12-21-14-05-09-01",
        "2026-12-21T14",
        "2026-12-21Z",
        "2026-12-21T14:05.5",
        "2026-12-21T14:05+24:00",
        "2026-12-21T14:05+01:",
        "2026-12-21T14:05Zx",
        "GMT-2026.02.30-00.00.00",
        "10m-ago",
        "10min",
        "-1s-ago",
        "10 minutes ago",
        "14:05",
    };
    for (size_t i = 0; i < COUNT_OF(texts); i++)
        assert_refused(texts[i]);
}

static void commands_take_phrases_and_times_of_day(void **state)
{
    use_zone("Pacific/Auckland"); /* where EXAMPLE is 03:05:09 on the next day */
    static const struct {
        const char *text;
        enum moment_kind kind;
        int64_t time;
    } cases[] = {
        {"10 minutes ago", MOMENT_AGO, 10 * MINUTE},  {"1 Week ago", MOMENT_AGO, 7 * DAY},
        {"5 secs ago", MOMENT_AGO, 5 * SECOND},       {"2h-ago", MOMENT_AGO, 2 * HOUR},
        {"03:05", MOMENT_TIME, EXAMPLE - 9 * SECOND}, {"02:05:09", MOMENT_TIME, EXAMPLE - HOUR},
    };
    struct moment moment;
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        assert_ok(moment_parse_argument(cases[i].text, EXAMPLE, &moment));
        assert_int_equal(moment.kind, cases[i].kind);
        assert_int_equal(moment.time, cases[i].time);
    }
    assert_int_equal(moment_parse_argument("24:00", EXAMPLE, &moment), -EINVAL);
    assert_int_equal(moment_parse_argument("10 parsecs ago", EXAMPLE, &moment), -EINVAL);
}

static void assert_round_trip(struct moment moment)
{
    AUTO_BUFFER text = {0};
    put_moment(&text, &moment);
    struct moment again = parsed(buffer_text(&text), moment.kind);
    assert_int_equal(again.number, moment.number);
    assert_int_equal(again.time, moment.time);
    assert_slice_equal(again.name, moment.name);
}

static void every_time_round_trips_as_text(void **state)
{
    use_zone("Asia/Kathmandu");
    struct random random = {1};
    for (int i = 0; i < 20000; i++) {
        int64_t time = (int64_t)(random_any_width(&random) ^ (i % 2 ? UINT64_MAX : 0));
        assert_round_trip((struct moment){.kind = MOMENT_TIME, .time = time});
    }
    assert_round_trip((struct moment){.kind = MOMENT_TIME, .time = INT64_MIN});
    assert_round_trip((struct moment){.kind = MOMENT_TIME, .time = INT64_MAX});
}

static void mutated_text_is_refused_or_round_trips(void **state)
{
    static const char *const seeds[] = {
        "r1042",
        "~3",
        "now",
        "1797861909.25",
        "2026-12-21-14-05-09.1",
        "2026-12-21-14-05-09.123456789-0330",
        "99999999999w-ago",
        "2026-12-21T14:05:09+01:00",
        "GMT-2026.12.21-14.05.09",
    };
    static const char alphabet[] = "0123456789-.:+TZr~ ";
    struct random random = {1};
    for (size_t i = 0; i < 50000; i++) {
        const char *seed = seeds[i % COUNT_OF(seeds)];
        size_t size = i % 3 ? strlen(seed) : 1 + random_below(&random, strlen(seed));
        AUTO_FREE char *text = malloc(size); /* unterminated, so a sanitizer sees any overrun */
        slice_copy(text, slice_of(seed, size));
        size_t at = random_below(&random, size);
        text[at] = alphabet[random_below(&random, strlen(alphabet))];
        struct moment moment;
        int result = moment_parse(slice_of(text, size), &moment);
        if (result == 0)
            assert_round_trip(moment);
        else
            assert_int_equal(result, -EINVAL);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(changes_and_versions_are_counted),
        cmocka_unit_test(dates_are_local_and_missing_fields_take_their_first_value),
        cmocka_unit_test(a_zone_in_the_text_wins),
        cmocka_unit_test(a_repeated_hour_is_its_first_occurrence),
        cmocka_unit_test(a_day_whose_midnight_was_skipped_still_begins),
        cmocka_unit_test(spans_are_relative_in_any_letter_case),
        cmocka_unit_test(times_out_of_range_saturate),
        cmocka_unit_test(other_words_name_snapshots),
        cmocka_unit_test(everything_else_is_refused),
        cmocka_unit_test(commands_take_phrases_and_times_of_day),
        cmocka_unit_test(every_time_round_trips_as_text),
        cmocka_unit_test(mutated_text_is_refused_or_round_trips),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
