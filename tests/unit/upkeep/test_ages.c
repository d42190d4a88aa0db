#include "upkeep/ages.h"

#include "base/worker.h"
#include "support/unit.h"

#define DAY (86400 * SECOND)
#define UNSEEN (-1)

/* Change N is made on days[N - 1]. The daemon has watched the clock since change `watched`. */
static struct horizon horizon_of(const int64_t *days, size_t count, int64_t watched, int64_t today,
                                 int64_t age)
{
    CLEANUP(census_free) struct census census = {0};
    for (size_t i = 0; i < count; i++)
        assert_ok(array_push(&census.ticks, (struct tick){i + 1, days[i] * DAY}));
    struct witness witness = {count, today * DAY, .now = today * DAY};
    if (watched != UNSEEN)
        witness = (struct witness){(uint64_t)watched, days[watched - 1] * DAY, .now = today * DAY};
    return horizon_find(&census, &witness, age * DAY);
}

#define HORIZON(watched, today, age, ...)                                                          \
    horizon_of((const int64_t[]){__VA_ARGS__}, COUNT_OF(((const int64_t[]){__VA_ARGS__})),         \
               watched, today, age)

static void ordinary_pauses_count_in_full(void **state)
{
    struct horizon horizon = HORIZON(UNSEEN, 113, 8, 100, 102, 104, 106, 108, 110, 112);
    assert_int_equal(horizon.moment, 3);
    assert_int_equal(horizon.wait, DAY);
}

static void a_long_pause_counts_in_full_only_if_it_was_seen(void **state)
{
    assert_int_equal(HORIZON(2, 200, 30, 100, 101).moment, 2);
    assert_int_equal(HORIZON(2, 200, 30, 100, 101).wait, FOREVER);
    assert_int_equal(HORIZON(UNSEEN, 200, 30, 100, 101).moment, 0);
}

static void a_clock_that_was_wrong_for_a_while_expires_nothing(void **state)
{
    assert_int_equal(HORIZON(UNSEEN, 103, 30, 100, 101, 0, 0, 102).moment, 0);
    assert_int_equal(HORIZON(UNSEEN, 103, 30, 100, 101, 9000, 9000, 102).moment, 0);
}

static void history_goes_on_aging_after_a_time_in_the_future(void **state)
{
    assert_int_equal(HORIZON(3, 140, 30, 100, 9000, 101, 120).moment, 3);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(ordinary_pauses_count_in_full),
        cmocka_unit_test(a_long_pause_counts_in_full_only_if_it_was_seen),
        cmocka_unit_test(a_clock_that_was_wrong_for_a_while_expires_nothing),
        cmocka_unit_test(history_goes_on_aging_after_a_time_in_the_future),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
