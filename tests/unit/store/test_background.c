/* What a store does unasked, and what it answers while an edit holds it. */
#include "store/edit.h"
#include "store/room.h"
#include "support/scratch.h"
#include "support/unit.h"

#define PATIENCE (60 * SECOND)

static struct store *open_store(const char *folder)
{
    struct store *store = NULL;
    assert_ok(store_open(folder, &(struct store_options){.create = true}, &store, NULL));
    return store;
}

static void change_a_setting(struct store *store)
{
    AUTO_EDIT edit;
    assert_ok(edit_begin(&edit, store, MAIN_LINE, OP_POLICY, &(struct actor){0}));
    struct slice text = slice_text("text");
    edit_setting(&edit, text, &text);
    assert_ok(edit_commit(&edit, NO_DATA));
}

static void changes_become_durable_while_more_keep_coming(void **folder)
{
    struct store *store = open_store(*folder);
    for (int64_t deadline = clock_steady() + PATIENCE; store_durable(store) == 0;) {
        assert_true(clock_steady() < deadline);
        change_a_setting(store);
        nanosleep(&(struct timespec){.tv_nsec = 10 * MILLISECOND}, NULL);
    }
    assert_ok(store_close(store));
}

static void *ask_for_room(void *store)
{
    struct room_report report;
    return store_room(store, &report) == 0 && report.reserve ? store : NULL;
}

static void room_is_reported_during_an_edit(void **folder)
{
    struct store *store = open_store(*folder);
    {
        AUTO_EDIT edit;
        assert_ok(edit_begin(&edit, store, MAIN_LINE, OP_POLICY, &(struct actor){0}));
        pthread_t asker;
        void *answer = NULL;
        struct timespec deadline = clock_split(clock_wall() + PATIENCE);
        assert_int_equal(pthread_create(&asker, NULL, ask_for_room, store), 0);
        assert_int_equal(pthread_timedjoin_np(asker, &answer, &deadline), 0);
        assert_non_null(answer);
    }
    assert_ok(store_close(store));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scratch_test(changes_become_durable_while_more_keep_coming),
        scratch_test(room_is_reported_during_an_edit),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
