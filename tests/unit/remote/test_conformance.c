/* What every kind of remote must do. tests/s3 runs this program again, against Ceph. */
#include <stdio.h>

#include "base/clock.h"
#include "file_system.h"
#include "fixture.h"

#define RIVALS 6

static int create_text(struct fixture *f, const char *name, const char *text)
{
    return remote_create(f->remote, PATIENT, name, slice_text(text), &f->error);
}

static void put_replaces_and_delete_removes(void **state)
{
    struct fixture *f = *state;
    assert_ok(create_text(f, "a/b/c", "one"));
    assert_object(f, "a/b/c", "one");
    put_text(f, "a/b/c", "second");
    assert_object(f, "a/b/c", "second");
    put_text(f, "a/b/c", "");
    assert_object(f, "a/b/c", "");
    for (int i = 0; i < 2; i++)
        assert_ok(remote_delete(f->remote, PATIENT, "a/b/c", NULL));
    assert_ok(remote_delete(f->remote, PATIENT, "never/there", NULL));
    assert_fails(remote_get(f->remote, BRIEF, "a/b/c", KIB, &f->bytes, &f->error), -ENOENT,
                 &f->error, "a/b/c is missing");
    assert_listing(f, "", "", "");
    assert_ok(create_text(f, "a/b/c", "again"));
}

static void a_folder_is_no_object(void **state)
{
    struct fixture *f = *state;
    put_text(f, "a/b", "x");
    assert_int_equal(remote_get(f->remote, BRIEF, "a", KIB, &f->bytes, NULL), -ENOENT);
    assert_ok(remote_delete(f->remote, PATIENT, "a", NULL));
    assert_object(f, "a/b", "x");
}

static void create_keeps_the_first(void **state)
{
    struct fixture *f = *state;
    assert_ok(create_text(f, "trunk/1", "first"));
    const char *others[] = {"other", "firs", "first and more", ""};
    for (size_t i = 0; i < COUNT_OF(others); i++)
        assert_fails(create_text(f, "trunk/1", others[i]), -EEXIST, &f->error, "already exists");
    assert_ok(create_text(f, "trunk/1", "first"));
    assert_object(f, "trunk/1", "first");
    put_text(f, "trunk/2", "put");
    assert_int_equal(create_text(f, "trunk/2", "new"), -EEXIST);
    assert_ok(remote_probe(f->remote, NULL));
    assert_listing(f, "", "", "trunk/1:5 trunk/2:3 ");
}

struct rival {
    struct remote *remote;
    pthread_barrier_t *start;
    const char *name;
    char text[16];
    int result;
    pthread_t thread;
};

static void *compete(void *argument)
{
    struct rival *rival = argument;
    pthread_barrier_wait(rival->start);
    rival->result =
        remote_create(rival->remote, PATIENT, rival->name, slice_text(rival->text), NULL);
    return NULL;
}

static void one_rival_wins_each_race(void **state)
{
    struct fixture *f = *state;
    pthread_barrier_t start;
    pthread_barrier_init(&start, NULL, RIVALS);
    for (int round = 0; round < 20; round++) {
        char name[32];
        snprintf(name, sizeof name, "race%d/%d", round / 4, round);
        struct rival rivals[RIVALS];
        for (int i = 0; i < RIVALS; i++) {
            rivals[i] = (struct rival){f->remote, &start, .name = name};
            snprintf(rivals[i].text, sizeof rivals[i].text, "rival %d", i);
            assert_ok(pthread_create(&rivals[i].thread, NULL, compete, &rivals[i]));
        }
        for (int i = 0; i < RIVALS; i++)
            pthread_join(rivals[i].thread, NULL);
        int losers = 0;
        for (int i = 0; i < RIVALS; i++) {
            if (rivals[i].result == 0)
                assert_object(f, name, rivals[i].text);
            losers += rivals[i].result == -EEXIST;
        }
        assert_int_equal(losers, RIVALS - 1);
    }
}

static void ranges_end_like_pread(void **state)
{
    struct fixture *f = *state;
    assert_ok(create_text(f, "digits", "0123456789"));
    put_text(f, "empty", "");
    const struct {
        const char *name;
        uint64_t offset;
        size_t size;
        const char *expected;
    } cases[] = {
        {"digits", 0, 10, "0123456789"},
        {"digits", 3, 4, "3456"},
        {"digits", 9, 1, "9"},
        {"digits", 7, 100, "789"},
        {"digits", 8, SIZE_MAX, "89"},
        {"digits", 4, 0, ""},
        {"digits", 10, 1, ""},
        {"digits", UINT64_MAX, 5, ""},
        {"empty", 0, 5, ""},
        {"empty", 1, 5, ""},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        if (remote_get_range(f->remote, BRIEF, cases[i].name, cases[i].offset, cases[i].size,
                             &f->bytes, &f->error) < 0)
            fail_msg("case %zu: %s", i, f->error.text);
        assert_string_equal(buffer_text(&f->bytes), cases[i].expected);
    }
    assert_int_equal(remote_get_range(f->remote, BRIEF, "none", 0, 0, &f->bytes, NULL), -ENOENT);
}

static void large_objects_are_counted_and_bounded(void **state)
{
    struct fixture *f = *state;
    AUTO_BUFFER large = {0};
    put_random(&large, &(struct random){1}, 5 * MIB + 1);
    AUTO_REMOTE *remote = fixture_open(f, (struct remote_options){0});
    assert_ok(remote_put(remote, PATIENT, "large", buffer_slice(&large), NULL));
    assert_ok(remote_get(remote, PATIENT, "large", large.size, &f->bytes, NULL));
    assert_slice_equal(buffer_slice(&f->bytes), buffer_slice(&large));
    assert_ok(remote_get_range(remote, PATIENT, "large", 4 * MIB, 100, &f->bytes, NULL));
    assert_memory_equal(f->bytes.data, large.data + 4 * MIB, 100);
    struct remote_counts counts = remote_counts(remote);
    assert_int_equal(counts.requests, 3);
    assert_int_equal(counts.retries, 0);
    assert_int_equal(counts.bytes_sent, large.size);
    assert_int_equal(counts.bytes_received, large.size + 100);

    assert_fails(remote_get(remote, PATIENT, "large", large.size - 1, &f->bytes, &f->error), -EFBIG,
                 &f->error, "larger than");
    AUTO_BUFFER small = {0};
    assert_int_equal(remote_get(remote, PATIENT, "large", KIB, &small, NULL), -EFBIG);
    assert_true(small.size == 0 && small.capacity <= 2 * KIB);
}

static int stop_with(void *context, const char *name, uint64_t size)
{
    int *result_and_calls = context;
    result_and_calls[1]++;
    return result_and_calls[0];
}

static void listings_are_in_byte_order(void **state)
{
    struct fixture *f = *state;
    const char *names[] = {"b", "a_b", "a/y/z", "a-b", "a0", "a/x", "ab/c"};
    for (size_t i = 0; i < COUNT_OF(names); i++)
        assert_ok(create_text(f, names[i], names[i]));
    assert_listing(f, "", "", "a-b:3 a/x:3 a/y/z:5 a0:2 a_b:3 ab/c:4 b:1 ");
    assert_listing(f, "a/", "", "a/x:3 a/y/z:5 ");
    assert_listing(f, "a/y", "", "a/y/z:5 ");
    assert_listing(f, "a0", "", "a0:2 ");
    assert_listing(f, "a0/", "", "");
    assert_listing(f, "a", "a-b", "a/x:3 a/y/z:5 a0:2 a_b:3 ab/c:4 ");
    assert_listing(f, "", "a/x", "a/y/z:5 a0:2 a_b:3 ab/c:4 b:1 ");
    assert_listing(f, "", "a_", "a_b:3 ab/c:4 b:1 ");
    assert_listing(f, "b", "a", "b:1 ");
    assert_listing(f, "a/", "b", "");
    assert_listing(f, "../", "", "");

    int stop[] = {1, 0};
    assert_ok(remote_list(f->remote, PATIENT, "", "", stop_with, stop, NULL));
    assert_int_equal(stop[1], 1);
    stop[0] = -EDOM;
    assert_int_equal(remote_list(f->remote, PATIENT, "", "", stop_with, stop, NULL), -EDOM);
}

static void bad_names_reach_no_remote(void **state)
{
    struct fixture *f = *state;
    char longest[REMOTE_NAME_LIMIT + 2] = {0};
    memset(longest, 'n', REMOTE_NAME_LIMIT + 1);
    const char *names[] = {"",  "/a", "a/",  "a//b", "../a", "a/../b",
                           ".", "A",  "a b", "a?b",  longest};
    uint64_t before = remote_counts(f->remote).requests;
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        assert_fails(create_text(f, names[i], "x"), -EINVAL, &f->error, "no name");
        assert_int_equal(remote_get(f->remote, BRIEF, names[i], 1, &f->bytes, NULL), -EINVAL);
        assert_int_equal(remote_delete(f->remote, BRIEF, names[i], NULL), -EINVAL);
    }
    assert_int_equal(remote_counts(f->remote).requests, before);

    longest[REMOTE_NAME_LIMIT] = 0;
    assert_ok(sealed_create(f->sealed, PATIENT, longest, slice_text("x"), NULL));
    int seen[] = {0, 0};
    assert_ok(remote_list(f->remote, PATIENT, longest, "", stop_with, seen, NULL));
    assert_int_equal(seen[1], 1);
}

/* Only the lower bound is checked, which a busy machine cannot break. */
static void rates_are_limited(void **state)
{
    struct fixture *f = *state;
    put_random(&f->bytes, &(struct random){2}, 100 * KIB);
    const struct remote_options options = {.send_rate = 500 * KIB, .receive_rate = 400 * KIB};
    AUTO_REMOTE *remote = fixture_open(f, options);
    int64_t start = clock_steady();
    assert_ok(remote_put(remote, PATIENT, "slow", buffer_slice(&f->bytes), NULL));
    int64_t sent = clock_steady();
    assert_ok(remote_get(remote, PATIENT, "slow", MIB, &f->bytes, NULL));
    assert_true(sent - start >= 99 * MILLISECOND);
    assert_true(clock_steady() - sent >= 149 * MILLISECOND);
}

static void *cancel_once_sending(void *remote)
{
    while (remote_counts(remote).bytes_sent == 0)
        usleep(1000);
    remote_cancel(remote);
    return NULL;
}

static void a_cancelled_write_leaves_nothing(void **state)
{
    struct fixture *f = *state;
    put_random(&f->bytes, &(struct random){3}, 900 * KIB); /* a quarter of an hour's worth */
    AUTO_REMOTE *remote = fixture_open(f, (struct remote_options){.send_rate = KIB});
    pthread_t thread;
    assert_ok(pthread_create(&thread, NULL, cancel_once_sending, remote));
    int result = remote_put(remote, PATIENT, "half", buffer_slice(&f->bytes), NULL);
    pthread_join(thread, NULL);
    assert_int_equal(result, -ECANCELED);
    assert_fails(remote_delete(remote, BRIEF, "half", &f->error), -ECANCELED, &f->error,
                 "cancelled");
    assert_listing(f, "", "", "");
    /* Lets the abandoned thread clear up before the directory is removed. */
    while (access(fixture_path(f, "remote/.scratch"), F_OK) == 0 && rmdir(buffer_text(&f->path)))
        usleep(1000);
}

static void sealed_objects_come_back(void **state)
{
    struct fixture *f = *state;
    AUTO_BUFFER content = {0};
    put_mixture(&content, &(struct random){4}, MIB);
    assert_ok(sealed_create(f->sealed, PATIENT, "data/1", buffer_slice(&content), NULL));
    assert_int_equal(sealed_create(f->sealed, PATIENT, "data/1", buffer_slice(&content), NULL),
                     -EEXIST);
    assert_ok(sealed_get(f->sealed, PATIENT, "data/1", MIB, &f->bytes, NULL));
    assert_slice_equal(buffer_slice(&f->bytes), buffer_slice(&content));
    uint8_t piece[1000];
    assert_ok(sealed_read(f->sealed, BRIEF, "data/1", MIB / 2 - 9, piece, sizeof piece, NULL));
    assert_memory_equal(piece, content.data + MIB / 2 - 9, sizeof piece);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        FIXTURE_TEST(put_replaces_and_delete_removes),
        FIXTURE_TEST(a_folder_is_no_object),
        FIXTURE_TEST(create_keeps_the_first),
        FIXTURE_TEST(one_rival_wins_each_race),
        FIXTURE_TEST(ranges_end_like_pread),
        FIXTURE_TEST(large_objects_are_counted_and_bounded),
        FIXTURE_TEST(listings_are_in_byte_order),
        FIXTURE_TEST(bad_names_reach_no_remote),
        FIXTURE_TEST(rates_are_limited),
        FIXTURE_TEST(a_cancelled_write_leaves_nothing),
        FIXTURE_TEST(sealed_objects_come_back),
    };
    if (getenv("YORE_TEST_S3_URL"))
        return cmocka_run_group_tests_name("S3", tests, NULL, NULL);
    int failures = cmocka_run_group_tests_name("directory", tests, NULL, NULL);
    file_system.lacks_links = true;
    failures += cmocka_run_group_tests_name("without links", tests, NULL, NULL);
    file_system.lacks_exclusive_rename = true;
    return failures + cmocka_run_group_tests_name("with plain renames only", tests, NULL, NULL);
}
