/* Power cuts, failing calls and damage. */
#include "fixture.h"
#include "store/pack/given_up.h"
#include "store/timeline.h"

#define FOLDED 15

/* Some packs and some segments, all durable. */
static void prepare(struct fixture *fixture)
{
    fixture_init(fixture, 3, 8 * KIB);
    make_changes(fixture, 12, 6000);
    pack_all(fixture);
    make_changes(fixture, 12, 6000);
    assert_ok(store_sync(fixture->store));
}

static int pack(struct fixture *fixture, bool *switched)
{
    struct packing_result result;
    return store_pack(fixture->store, &(struct packing){.everything = true}, &result);
}

static int fold(struct fixture *fixture, bool *switched)
{
    struct folding folding;
    folding_init(&folding, fixture->store, FOLDED);
    struct rewrite_result result;
    int outcome = store_rewrite(fixture->store, &folding.rewrite, &result);
    *switched = result.switched;
    return outcome;
}

/* The history is the old one or the folded one, and nothing between. Returns which. */
static bool check_either(struct fixture *fixture)
{
    AUTO_READER reader;
    store_begin(fixture->store, &reader);
    struct stub stub;
    bool folded = timeline_stub(&reader, FOLDED - 1, &stub) == -ENOENT;
    check_history(fixture, folded ? FOLDED + 1 : 1);
    assert_ok(check_state(&reader, fixture->states.items[FOLDED - 1]));
    return folded;
}

static void fail_each_call(int (*work)(struct fixture *, bool *), int failure, bool cut)
{
    bool failed = true;
    uint64_t call = 0;
    while (failed) {
        AUTO_FIXTURE fixture;
        prepare(&fixture);
        struct memory_disk *disk = &fixture.disk;
        disk->fail_at = disk->calls + ++call;
        disk->failure = failure;
        disk->stays_failed = cut;
        bool switched = false;
        int result = work(&fixture, &switched);
        failed = disk->calls >= disk->fail_at;
        assert_true(failed || result == 0);
        assert_int_equal(check_either(&fixture), switched);
        if (!cut)
            disk->fail_at = 0;
        if (!cut && !store_failure(fixture.store))
            make_changes(&fixture, 3, 900);
        fixture_close(&fixture);
        memory_disk_cut_power(disk, &(struct random){call});

        fixture_reopen(&fixture, call % 3 == 0);
        assert_true(check_either(&fixture) >= switched);
        assert_int_equal(count_faults(&fixture, false, NULL), 0);
        make_changes(&fixture, 3, 900);
        pack_all(&fixture);
        check_either(&fixture);
        assert_false(store_needs_sweep(fixture.store));
        assert_int_equal(memory_disk_count(disk, "log/"), 0);
        assert_int_equal(memory_disk_count(disk, "packs/0"),
                         store_pack_status(fixture.store).packs);
    }
    assert_true(call > 30);
}

static void packing_survives_a_power_cut_at_every_call(void **state)
{
    fail_each_call(pack, -EIO, true);
}

static void rewriting_is_atomic_across_a_power_cut_at_every_call(void **state)
{
    fail_each_call(fold, -EIO, true);
}

static void the_store_goes_on_after_any_call_has_failed(void **state)
{
    fail_each_call(pack, -ENOSPC, false);
    fail_each_call(fold, -EIO, false);
}

static void a_pack_that_does_not_read_back_replaces_nothing(void **state)
{
    const char *const kinds[] = {".heads", ".data"};
    for (size_t i = 0; i < COUNT_OF(kinds); i++) {
        AUTO_FIXTURE fixture;
        prepare(&fixture);
        size_t segments = memory_disk_count(&fixture.disk, "log/");
        fixture.disk.garble = kinds[i];
        assert_int_equal(pack(&fixture, NULL), -EIO);
        assert_int_equal(memory_disk_count(&fixture.disk, "log/"), segments);
        check_history(&fixture, 1);
    }
}

static struct buffer *content_of(struct fixture *fixture, const char *part, size_t index)
{
    return &fixture->disk.files.items[memory_disk_find(&fixture->disk, part, index)->now].now;
}

static size_t count_unreadable(struct fixture *fixture)
{
    AUTO_READER reader;
    store_begin(fixture->store, &reader);
    size_t count = 0;
    for (size_t i = 0; i < fixture->states.count; i++) {
        int result = check_state(&reader, fixture->states.items[i]);
        assert_true(result == 0 || result == -EIO || result == -ENOENT);
        count += result < 0;
    }
    return count;
}

static void a_wrong_byte_anywhere_is_found_and_never_read(void **state)
{
    AUTO_FIXTURE fixture;
    fixture_init(&fixture, 1, MIB);
    make_changes(&fixture, 12, 200);
    pack_all(&fixture);
    const char *const kinds[] = {".heads", ".data"};
    for (size_t kind = 0; kind < COUNT_OF(kinds); kind++) {
        struct buffer *content = content_of(&fixture, kinds[kind], 0);
        for (size_t at = 0; at < content->size; at += 3) {
            content->data[at] ^= 0x10;
            fixture_reopen(&fixture, false);
            size_t lost = 0;
            assert_int_equal(count_faults(&fixture, false, &lost), 1);
            assert_int_equal(count_unreadable(&fixture) > 0, lost);
            assert_true(kind == 1 || !lost);
            content->data[at] ^= 0x10;
        }
    }
}

static void write_six_frames(struct fixture *fixture)
{
    fixture_init(fixture, 1, MIB);
    for (size_t file = 0; file < FILE_COUNT; file++)
        write_noise(fixture, file, 0, 128 * KIB);
    pack_all(fixture);
}

static void a_bad_block_costs_only_the_frames_that_it_hit(void **state)
{
    AUTO_FIXTURE fixture;
    write_six_frames(&fixture);
    struct buffer *content = content_of(&fixture, ".data", 0);
    AUTO_BUFFER whole = {0};
    assert_ok(buffer_set(&whole, buffer_slice(content)));
    for (size_t at = 0; at < whole.size; at += at + 16 * KIB < whole.size ? 8 * KIB : 300) {
        memset(content->data + at, 0xff, min_u64(4 * KIB, whole.size - at));
        fixture_reopen(&fixture, false);
        assert_in_range(count_unreadable(&fixture), 0, 2);
        assert_ok(buffer_set(content, buffer_slice(&whole)));
    }
}

static void a_table_is_rebuilt_from_parity_and_can_be_mended(void **state)
{
    AUTO_FIXTURE fixture;
    fixture_init(&fixture, 1, 64 * MIB);
    for (size_t i = 0; i < 10000; i++)
        write_noise(&fixture, i % FILE_COUNT, 0, 1 + i % 7);
    pack_all(&fixture);
    struct buffer *content = content_of(&fixture, ".heads", 0);
    memset(content->data + content->size / 4, 0, 4 * KIB);
    fixture_reopen(&fixture, true);
    check_history(&fixture, 1);
    assert_int_equal(count_faults(&fixture, true, NULL), 1);
    assert_int_equal(count_faults(&fixture, false, NULL), 0);
    check_history(&fixture, 9900);
}

static void the_list_can_be_lost_once_or_twice(void **state)
{
    const char *const paths[] = {"packs/list", "spare/packs"};
    for (unsigned lost = 1; lost < 4; lost++) {
        AUTO_FIXTURE fixture;
        prepare(&fixture);
        bool switched = false;
        assert_ok(fold(&fixture, &switched));
        if (lost & 1)
            content_of(&fixture, paths[0], 0)->data[10] ^= 1;
        if (lost & 2)
            memory_disk_find(&fixture.disk, paths[1], 0)->now = -1;
        assert_int_equal(count_faults(&fixture, false, NULL), lost == 3 ? 2 : 1);
        fixture_reopen(&fixture, false);
        assert_true(check_either(&fixture));
        assert_int_equal(count_faults(&fixture, false, NULL), 0);
    }
}

static int count_loss(void *count, const struct damage *damage)
{
    *(size_t *)count += damage->lost;
    return 0;
}

static size_t count_losses(struct fixture *fixture)
{
    AUTO_READER reader;
    store_begin(fixture->store, &reader);
    size_t count = 0;
    assert_ok(timeline_damage(&reader, count_loss, &count));
    return count;
}

static void a_lost_pack_is_reported_and_what_follows_is_kept(void **state)
{
    AUTO_FIXTURE fixture;
    write_six_frames(&fixture);
    fixture.files[0].size = 0;
    write_file(&fixture, 0, 0, slice_text("later"), true);
    fixture_close(&fixture);
    memory_disk_find(&fixture.disk, ".heads", 0)->now = -1;
    fixture_reopen(&fixture, true);
    assert_int_equal(count_losses(&fixture), 1);
    assert_int_equal(store_head(fixture.store), FILE_COUNT + 1);
    assert_true(count_unreadable(&fixture) >= FILE_COUNT);
    pack_all(&fixture);
    fixture_reopen(&fixture, true);
    assert_int_equal(count_losses(&fixture), 1);
}

static void the_index_is_kept_when_it_alone_knows_the_lost_changes(void **state)
{
    AUTO_FIXTURE fixture;
    write_six_frames(&fixture);
    fixture_close(&fixture);
    memory_disk_find(&fixture.disk, ".heads", 0)->now = -1;
    fixture_reopen(&fixture, false);
    assert_int_equal(count_unreadable(&fixture), 0);
    write_noise(&fixture, 0, 0, 10);
    fixture_reopen(&fixture, false);
    check_history(&fixture, FILE_COUNT + 1);
}

static void a_damaged_segment_is_left_as_it_is(void **state)
{
    AUTO_FIXTURE fixture;
    fixture_init(&fixture, 1, 32 * KIB);
    for (size_t file = 0; file < FILE_COUNT; file++)
        write_noise(&fixture, file, 0, 40 * KIB);
    content_of(&fixture, "log/", 2)->data[20 * KIB] ^= 1;
    struct packing_result result;
    assert_ok(store_pack(fixture.store, &(struct packing){.everything = true}, &result));
    assert_in_range(result.damaged, 40 * KIB, 41 * KIB);
    assert_int_equal(memory_disk_count(&fixture.disk, "log/"), 1);
    fixture_reopen(&fixture, true);
    assert_int_equal(count_unreadable(&fixture), 1);

    content_of(&fixture, "log/", 0)->data[20 * KIB] ^= 1;
    write_noise(&fixture, 0, 0, 10);
    pack_all(&fixture);
    check_history(&fixture, 1);
}

static void spoil_sector(struct fixture *fixture, const char *part, uint64_t offset)
{
    struct memory_file *file =
        &fixture->disk.files.items[memory_disk_find(&fixture->disk, part, 0)->now];
    file->bad_from = offset;
    file->bad_to = offset + 4 * KIB;
}

static void a_sector_that_cannot_be_read_costs_only_what_it_held(void **state)
{
    AUTO_FIXTURE fixture;
    fixture_init(&fixture, 1, MIB);
    for (size_t i = 0; i < 200; i++)
        write_noise(&fixture, 0, 0, 900);
    assert_ok(store_checkpoint(fixture.store));
    spoil_sector(&fixture, "log/", 100 * KIB);
    spoil_sector(&fixture, "spare/0", 0);
    fixture_reopen(&fixture, true);
    assert_int_equal(count_losses(&fixture), 0);
    assert_in_range(count_unreadable(&fixture), 4, 6);

    spoil_sector(&fixture, "log/", 4 * KIB); /* whose spare heads are lost too */
    fixture_reopen(&fixture, true);
    assert_int_equal(count_losses(&fixture), 1);
    assert_int_equal(store_head(fixture.store), 200);
}

static void a_rewrite_drops_only_the_damage_that_was_given_up(void **state)
{
    for (int packed = 0; packed < 2; packed++) {
        AUTO_FIXTURE fixture;
        fixture_init(&fixture, 1, MIB);
        for (size_t file = 0; file < FILE_COUNT + 1; file++)
            write_noise(&fixture, file % FILE_COUNT, 0, 128 * KIB);
        if (packed)
            pack_all(&fixture);
        content_of(&fixture, packed ? ".data" : "log/", 0)->data[448 * KIB] ^= 1;
        struct folding folding;
        write_noise(&fixture, 1, 0, 128 * KIB);
        folding_init(&folding, fixture.store, FILE_COUNT + 2);
        struct rewrite_result result;
        assert_int_equal(store_rewrite(fixture.store, &folding.rewrite, &result), -EIO);
        assert_true(store_needs_sweep(fixture.store));
        CLEANUP(given_up_free) struct given_up given_up = {0};
        assert_ok(ranges_add(packed ? &given_up.segments : &given_up.packs, 0, MIB));
        assert_ok(given_up_save(fixture.store, &given_up));
        assert_int_equal(store_sweep(fixture.store, NULL), -EIO);
        assert_ok(ranges_add(packed ? &given_up.packs : &given_up.segments, 0, MIB));
        assert_ok(given_up_save(fixture.store, &given_up));
        assert_ok(store_rewrite(fixture.store, &folding.rewrite, &result));
        assert_false(store_needs_sweep(fixture.store));
        AUTO_READER reader;
        store_begin(fixture.store, &reader);
        assert_ok(check_state(&reader, fixture.states.items[FILE_COUNT + 1]));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(packing_survives_a_power_cut_at_every_call),
        cmocka_unit_test(rewriting_is_atomic_across_a_power_cut_at_every_call),
        cmocka_unit_test(the_store_goes_on_after_any_call_has_failed),
        cmocka_unit_test(a_pack_that_does_not_read_back_replaces_nothing),
        cmocka_unit_test(a_wrong_byte_anywhere_is_found_and_never_read),
        cmocka_unit_test(a_bad_block_costs_only_the_frames_that_it_hit),
        cmocka_unit_test(a_table_is_rebuilt_from_parity_and_can_be_mended),
        cmocka_unit_test(the_list_can_be_lost_once_or_twice),
        cmocka_unit_test(a_lost_pack_is_reported_and_what_follows_is_kept),
        cmocka_unit_test(the_index_is_kept_when_it_alone_knows_the_lost_changes),
        cmocka_unit_test(a_damaged_segment_is_left_as_it_is),
        cmocka_unit_test(a_sector_that_cannot_be_read_costs_only_what_it_held),
        cmocka_unit_test(a_rewrite_drops_only_the_damage_that_was_given_up),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
