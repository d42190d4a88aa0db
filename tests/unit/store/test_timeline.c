/* Changes by number and by time, also where the clock has stepped. */
#include "store/edit.h"
#include "store/timeline.h"
#include "support/scratch.h"
#include "support/unit.h"

static struct store *open_store(const char *folder)
{
    struct store *store = NULL;
    assert_ok(store_open(folder, &(struct store_options){.create = true, .no_threads = true},
                         &store, NULL));
    return store;
}

static void add_change(struct store *store, uint64_t line, int64_t time, uint64_t fork)
{
    AUTO_EDIT edit;
    assert_ok(edit_begin(&edit, store, line, OP_SNAPSHOT, &(struct actor){0}));
    edit.change.time = edit.change.made = time;
    if (fork)
        edit_line(&edit, line, fork);
    assert_ok(edit_commit(&edit, NO_DATA));
}

/* 0 for no moment. */
static uint64_t moment_at(struct store *store, int64_t time, int64_t now)
{
    AUTO_READER reader;
    store_begin(store, &reader);
    uint64_t moment = 0;
    int result = timeline_moment_at(&reader, time, now, &moment);
    assert_true(result == 0 || result == -ENOENT);
    return result == 0 ? moment : 0;
}

static void a_time_gives_what_was_the_present_then(void **folder)
{
    struct store *store = open_store(*folder);
    for (int64_t i = 1; i <= 300; i++)
        add_change(store, MAIN_LINE, i * 10, 0);
    for (int64_t time = 0; time <= 3009; time++)
        assert_int_equal(moment_at(store, time, 5000), time / 10);
    assert_int_equal(moment_at(store, 5000, 5000), 300);
    assert_int_equal(moment_at(store, 5001, 5000), 0);
    assert_ok(store_close(store));
}

static void a_clock_that_steps_hides_nothing(void **folder)
{
    struct store *store = open_store(*folder);
    const int64_t times[] = {100, 200, 9000, 9100, 300, 400, 150, 160};
    for (size_t i = 0; i < COUNT_OF(times); i++)
        add_change(store, MAIN_LINE, times[i], 0);
    for (size_t i = 0; i < COUNT_OF(times); i++)
        assert_int_equal(moment_at(store, times[i], 170), i + 1);
    assert_int_equal(moment_at(store, 165, 170), 8);
    assert_int_equal(moment_at(store, 120, 170), 1);
    assert_int_equal(moment_at(store, 350, 170), 5);
    assert_int_equal(moment_at(store, 9050, 170), 3);
    assert_int_equal(moment_at(store, 9200, 170), 0);
    assert_int_equal(moment_at(store, 9200, 9300), 8);
    assert_ok(store_close(store));
}

struct numbers ARRAY(uint64_t);

static int collect(void *numbers, const struct change *change)
{
    return array_push((struct numbers *)numbers, change->number);
}

static void a_line_sees_its_own_changes_and_its_parents_up_to_its_start(void **folder)
{
    struct store *store = open_store(*folder);
    const uint64_t fork = 1500;
    const uint64_t line = 2001;
    for (uint64_t number = 1; number <= 5000; number++)
        add_change(store, number > line && number % 2 ? line : MAIN_LINE, 1,
                   number == line ? fork : 0);
    AUTO_ARRAY struct numbers expected = {0};
    for (uint64_t number = 11; number <= 4900; number++) {
        if (number <= fork || (number > line && number % 2))
            assert_ok(array_push(&expected, number));
    }
    struct reader reader;
    store_begin(store, &reader);
    for (enum order order = NEWEST_FIRST; order <= OLDEST_FIRST; order++) {
        AUTO_ARRAY struct numbers seen = {0};
        assert_ok(timeline_each(view_of(&reader, line, 4900), 10, order, collect, &seen));
        assert_int_equal(seen.count, expected.count);
        for (size_t i = 0; i < seen.count; i++)
            assert_int_equal(seen.items[order == OLDEST_FIRST ? i : seen.count - 1 - i],
                             expected.items[i]);
    }
    reader_end(&reader);
    assert_ok(store_close(store));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scratch_test(a_time_gives_what_was_the_present_then),
        scratch_test(a_clock_that_steps_hides_nothing),
        scratch_test(a_line_sees_its_own_changes_and_its_parents_up_to_its_start),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
