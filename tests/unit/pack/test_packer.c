/* Packing in the background. */
#include "fixture.h"
#include "store/state.h"
#include "upkeep/packer.h"

#define SOON (5 * MILLISECOND)
#define NEVER (3600 * SECOND)

#define await(condition)                                                                           \
    for (int64_t deadline = clock_steady() + 60 * SECOND; !(condition); usleep(500))               \
    assert_true(clock_steady() < deadline)

static struct packer *start(struct fixture *fixture, struct packer_rules rules)
{
    struct packer *packer = NULL;
    assert_ok(packer_start(fixture->store, &rules, (struct reporter){0}, &packer));
    return packer;
}

static void it_packs_in_a_pause_and_then_does_nothing(void **state)
{
    AUTO_FIXTURE fixture;
    fixture_init(&fixture, 1, 64 * KIB);
    struct packer *packer = start(&fixture, (struct packer_rules){SOON, 10 * KIB, NEVER, KIB, MIB});
    for (size_t round = 0; round < 3; round++) {
        write_noise(&fixture, 0, 0, 20 * KIB);
        await(store_pack_status(fixture.store).unpacked == 0 && !packer_is_working(packer));
    }
    await(fixture.store->watches); /* it is asleep until the next change */
    write_noise(&fixture, 0, 0, 2 * KIB);
    uint64_t calls = fixture.disk.calls;
    usleep(10 * SOON / MICROSECOND);
    packer_free(packer);
    assert_int_equal(fixture.disk.calls, calls);
    check_history(&fixture, 1);
}

static void a_little_is_packed_after_a_long_rest(void **state)
{
    AUTO_FIXTURE fixture;
    fixture_init(&fixture, 1, 64 * KIB);
    write_noise(&fixture, 0, 0, 2 * KIB);
    struct packer *packer = start(&fixture, (struct packer_rules){SOON, MIB, 4 * SOON, KIB, MIB});
    await(store_pack_status(fixture.store).unpacked == 0);
    packer_free(packer);
}

static void a_backlog_is_packed_without_a_pause_but_not_the_active_segment(void **state)
{
    AUTO_FIXTURE fixture;
    fixture_init(&fixture, 1, 64 * KIB);
    for (size_t i = 0; i < 5; i++)
        write_noise(&fixture, 0, 0, 64 * KIB);
    struct packer *packer =
        start(&fixture, (struct packer_rules){NEVER, KIB, NEVER, KIB, 128 * KIB});
    await(store_pack_status(fixture.store).closed == 0);
    packer_free(packer);
    assert_int_equal(memory_disk_count(&fixture.disk, "log/"), 1);
    check_history(&fixture, 1);
}

static int wait_for_rival(void *context, const char *stage, uint64_t done, uint64_t total)
{
    struct store *store = context;
    await(store->jobs_waiting);
    return 0;
}

static void *pack_in_background(void *store)
{
    struct packing packing = {true, .background = true, .progress = {wait_for_rival, store}};
    struct packing_result result;
    return store_pack(store, &packing, &result) == -ECANCELED ? store : NULL;
}

static void background_work_gives_way_to_a_request(void **state)
{
    AUTO_FIXTURE fixture;
    fixture_init(&fixture, 1, 64 * MIB);
    write_noise(&fixture, 0, 0, 2 * MIB);
    pthread_t thread;
    assert_ok(pthread_create(&thread, NULL, pack_in_background, fixture.store));
    await(store_durable(fixture.store) == 1); /* it has begun */
    pack_all(&fixture);
    void *gave_way = NULL;
    pthread_join(thread, &gave_way);
    assert_non_null(gave_way);
    check_history(&fixture, 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(it_packs_in_a_pause_and_then_does_nothing),
        cmocka_unit_test(a_little_is_packed_after_a_long_rest),
        cmocka_unit_test(a_backlog_is_packed_without_a_pause_but_not_the_active_segment),
        cmocka_unit_test(background_work_gives_way_to_a_request),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
