#include <fcntl.h>
#include <stdio.h>

#include "fixture.h"
#include "store/content.h"
#include "store/state.h"
#include "store/timeline.h"

static struct rewrite_result fold_before(struct fixture *fixture, uint64_t moment)
{
    struct folding folding;
    folding_init(&folding, fixture->store, moment);
    struct rewrite_result result;
    assert_ok(store_rewrite(fixture->store, &folding.rewrite, &result));
    assert_false(store_needs_sweep(fixture->store));
    return result;
}

static void check_folded(struct fixture *fixture, uint64_t moment)
{
    check_history(fixture, moment + 1);
    AUTO_READER reader;
    store_begin(fixture->store, &reader);
    assert_ok(check_state(&reader, fixture->states.items[moment - 1]));
    struct stub stub;
    assert_int_equal(timeline_stub(&reader, moment - 1, &stub), -ENOENT);
}

static void later_history_survives_any_mix_of_folding_and_packing(void **state)
{
    for (uint64_t seed = 0; seed < 8; seed++) {
        AUTO_FIXTURE fixture;
        fixture_init(&fixture, seed, seed % 2 ? 64 * KIB : 4 * MIB);
        uint64_t moment = 1;
        for (size_t round = 0; round < 7; round++) {
            make_changes(&fixture, 30, 40 * KIB);
            if (random_below(&fixture.random, 2))
                pack_all(&fixture);
            make_changes(&fixture, random_below(&fixture.random, 20), 40 * KIB);
            uint64_t step = 1 + random_below(&fixture.random, fixture.states.count - moment);
            moment += step;
            assert_int_equal(fold_before(&fixture, moment).dropped, step);
            if (random_below(&fixture.random, 2))
                fixture_reopen(&fixture, random_below(&fixture.random, 2));
            check_folded(&fixture, moment);
        }
        assert_int_equal(count_faults(&fixture, false, NULL), 0);
    }
}

#define SECRET slice_text("the password is swordfish, and this sentence is the secret itself")

static void write_around(struct fixture *fixture, size_t file, struct slice middle)
{
    struct random same = {7};
    AUTO_BUFFER data = {0};
    for (size_t i = 0; i < 60000; i++) {
        put_u8(&data, (uint8_t)('a' + random_below(&same, 20)));
        if (i == 30000)
            put_bytes(&data, middle);
    }
    write_file(fixture, file, 0, buffer_slice(&data), true);
}

static void dropped_bytes_go_even_from_a_pack_that_others_build_on(void **state)
{
    for (unsigned packed = 0; packed < 4; packed++) {
        AUTO_FIXTURE fixture;
        fixture_init(&fixture, 1, 32 * KIB);
        write_around(&fixture, 0, SECRET);
        if (packed & 1)
            pack_all(&fixture);
        write_around(&fixture, 1, SECRET);
        write_around(&fixture, 0, slice_text("nothing"));
        if (packed & 2)
            pack_all(&fixture);
        write_file(&fixture, 1, 29000, slice_of(fixture.files[0].data, 2000), false);

        fold_before(&fixture, 3);
        assert_true(disk_holds(&fixture, SECRET)); /* the second file still had it then */
        check_folded(&fixture, 3);
        fold_before(&fixture, 4);
        assert_false(disk_holds(&fixture, SECRET));
        fixture_reopen(&fixture, true);
        check_folded(&fixture, 4);
    }
}

static void erased_bytes_are_not_taken_for_zeroes(void **state)
{
    AUTO_FIXTURE fixture;
    fixture_init(&fixture, 1, MIB);
    write_noise(&fixture, 0, 0, 100 * KIB);
    pack_all(&fixture);
    write_noise(&fixture, 0, 90 * KIB, KIB);
    fold_before(&fixture, 2);

    AUTO_BUFFER copy = {0};
    put_bytes(&copy, buffer_slice(&fixture.files[0]));
    AUTO_BUFFER secret = {0};
    put_bytes(&secret, slice_of(fixture.files[0].data + 95 * KIB, KIB));
    memset(copy.data + 90 * KIB, 0, KIB);
    write_file(&fixture, 1, 0, slice_of(copy.data, 91 * KIB), true);
    pack_all(&fixture);
    /* As many bytes go as were erased before, so counting reused zeroes would hide the loss. */
    write_noise(&fixture, 0, 95 * KIB, KIB);
    assert_true(disk_holds(&fixture, buffer_slice(&secret)));
    fold_before(&fixture, 4);
    assert_false(disk_holds(&fixture, buffer_slice(&secret)));
}

static int drop(void *context, const struct change *change, struct replacement *replacement)
{
    return VERDICT_DROP;
}

static int keep(void *context, const struct change *change, struct replacement *replacement)
{
    return VERDICT_KEEP;
}

static void only_affected_files_are_replaced(void **state)
{
    AUTO_FIXTURE fixture;
    fixture_init(&fixture, 1, 64 * KIB);
    for (size_t i = 0; i < 5; i++) {
        write_noise(&fixture, i, 0, 300 * KIB);
        if (i < 3)
            pack_all(&fixture);
    }
    struct memory_name first = *memory_disk_find(&fixture.disk, ".data", 0);
    struct memory_name second = *memory_disk_find(&fixture.disk, ".data", 1);
    struct memory_name third = *memory_disk_find(&fixture.disk, ".data", 2);
    struct rewrite_result result;
    assert_ok(store_rewrite(fixture.store, &(struct rewrite){1, PRESENT, .filter = keep}, &result));
    assert_false(result.switched);
    assert_ok(store_rewrite(fixture.store, &(struct rewrite){2, 2, .filter = drop}, &result));
    assert_true(result.switched);
    assert_in_range(result.freed, 300 * KIB, 310 * KIB);
    assert_non_null(memory_disk_find(&fixture.disk, first.path, 0));
    assert_null(memory_disk_find(&fixture.disk, second.path, 0));
    assert_non_null(memory_disk_find(&fixture.disk, third.path, 0));
    assert_int_equal(memory_disk_count(&fixture.disk, "log/"), 2);

    /* A pack between two segments. */
    write_noise(&fixture, 5, 0, 100);
    assert_ok(store_rewrite(fixture.store, &(struct rewrite){5, 5, .filter = drop}, &result));
    assert_int_equal(memory_disk_count(&fixture.disk, "log/"), 2);
    fixture_reopen(&fixture, true);
    check_history(&fixture, 6);
    pack_all(&fixture);
    AUTO_READER reader;
    store_begin(fixture.store, &reader);
    assert_ok(check_state(&reader, fixture.states.items[3]));
}

static void the_newest_change_keeps_its_number(void **state)
{
    AUTO_FIXTURE fixture;
    fixture_init(&fixture, 1, MIB);
    write_noise(&fixture, 0, 0, 100);
    write_file(&fixture, 1, 0, SECRET, true);
    struct rewrite_result result;
    assert_ok(store_rewrite(fixture.store, &(struct rewrite){1, PRESENT, .filter = drop}, &result));
    assert_int_equal(result.dropped, 2);
    assert_false(disk_holds(&fixture, SECRET));
    fixture_reopen(&fixture, true);
    assert_int_equal(store_head(fixture.store), 2);
}

static void superseded_notes_go(void **state)
{
    AUTO_FIXTURE fixture;
    fixture_init(&fixture, 1, MIB);
    write_noise(&fixture, 0, 0, 100);
    assert_ok(store_put_note(fixture.store, slice_text("kept"), SECRET));
    assert_ok(store_put_note(fixture.store, slice_text("removed"), SECRET));
    pack_all(&fixture);
    assert_ok(store_put_note(fixture.store, slice_text("kept"), slice_text("new")));
    assert_ok(store_put_note(fixture.store, slice_text("removed"), NO_DATA));
    struct rewrite_result result;
    assert_ok(
        store_rewrite(fixture.store, &(struct rewrite){1, 1, keep, .drop_notes = true}, &result));
    assert_false(disk_holds(&fixture, SECRET));
    assert_false(disk_holds(&fixture, slice_text("removed")));
    fixture_reopen(&fixture, false);
    write_noise(&fixture, 0, 0, 100);
    fixture_reopen(&fixture, true);
    check_history(&fixture, 1);
    AUTO_READER reader;
    store_begin(fixture.store, &reader);
    struct slice value;
    assert_ok(reader_note(&reader, slice_text("kept"), &value));
    assert_slice_equal(value, slice_text("new"));
}

static void a_reader_from_before_sees_the_old_history(void **state)
{
    AUTO_FIXTURE fixture;
    fixture_init(&fixture, 1, 64 * KIB);
    make_changes(&fixture, 40, 9000);
    pack_all(&fixture);
    make_changes(&fixture, 40, 9000);
    AUTO_READER reader;
    store_begin(fixture.store, &reader);
    fold_before(&fixture, fixture.states.count);
    uint64_t held = memory_disk_used(&fixture.disk);
    for (size_t i = 0; i < fixture.states.count; i++) {
        AUTO_LOADED loaded = {0};
        assert_ok(timeline_load(&reader, i + 1, &loaded));
        assert_ok(check_state(&reader, fixture.states.items[i]));
    }
    reader_end(&reader);
    assert_true(memory_disk_used(&fixture.disk) < held / 2);
}

static void an_index_from_before_is_refused(void **state)
{
    AUTO_FIXTURE fixture;
    fixture_init(&fixture, 1, MIB);
    make_changes(&fixture, 40, 900);
    assert_ok(store_checkpoint(fixture.store));
    AUTO_CLOSE int folder = open(fixture.folder, O_RDONLY | O_DIRECTORY);
    assert_ok(linkat(folder, "index/" TABLE_DATA_FILE, folder, "old", 0));
    fold_before(&fixture, 20);
    fixture_reopen(&fixture, false);
    assert_false(fixture.store->uncommitted); /* the new one was kept */
    fixture_close(&fixture);
    assert_ok(renameat(folder, "old", folder, "index/" TABLE_DATA_FILE));
    fixture_reopen(&fixture, false);
    check_folded(&fixture, 20);
}

struct meddler {
    struct folding folding; /* first, since it is the context */
    struct fixture *fixture;
    const char *stage;
    int (*act)(struct meddler *meddler);
    struct piece piece;
};

static int meddle(void *context, const char *stage, uint64_t done, uint64_t total)
{
    struct meddler *meddler = context;
    return meddler->act && strcmp(stage, meddler->stage) == 0 ? TAKE(meddler->act)(meddler) : 0;
}

static int fold_with(struct meddler *meddler, uint64_t moment)
{
    folding_init(&meddler->folding, meddler->fixture->store, moment);
    meddler->folding.rewrite.progress = (struct progress){meddle, meddler};
    struct rewrite_result result;
    return store_rewrite(meddler->fixture->store, &meddler->folding.rewrite, &result);
}

static int write_more(struct meddler *meddler)
{
    make_changes(meddler->fixture, 40, 40 * KIB);
    return 0;
}

static int cancel(struct meddler *meddler)
{
    return -ECANCELED;
}

static void changes_made_meanwhile_are_kept(void **state)
{
    const char *const stages[] = {"reading", "indexing", "freeing"};
    for (size_t i = 0; i < COUNT_OF(stages); i++) {
        AUTO_FIXTURE fixture;
        fixture_init(&fixture, i, 64 * KIB);
        make_changes(&fixture, 40, 9000);
        struct meddler meddler = {.fixture = &fixture, stages[i], write_more};
        assert_ok(fold_with(&meddler, 30));
        assert_null(meddler.act);
        check_folded(&fixture, 30);
        fixture_reopen(&fixture, false);
        check_folded(&fixture, 30);
    }
}

static int remember_piece(void *piece, const struct piece *found)
{
    *(struct piece *)piece = *found;
    return 0;
}

static int restore_first_version(struct meddler *meddler)
{
    AUTO_EDIT edit;
    TRY(edit_begin(&edit, meddler->fixture->store, MAIN_LINE, OP_RESTORE, &(struct actor){0}));
    TRY(view_pieces(view_at(edit.view, 1), ino_of(0), 0, MIB, remember_piece, &meddler->piece));
    edit_range(&edit, ino_of(0), meddler->piece);
    return edit_commit(&edit, NO_DATA);
}

static int refuse(void *context)
{
    return -EBUSY;
}

static int malform(void *context, const struct change *change, struct replacement *replacement)
{
    replacement_add(replacement,
                    &(struct fact){FACT_RANGE, 5, .piece = {0, MIB, {OWN_BLOB, 0}, 0}});
    return VERDICT_REPLACE;
}

static void a_rewrite_that_is_called_off_changes_nothing(void **state)
{
    AUTO_FIXTURE fixture;
    fixture_init(&fixture, 1, MIB);
    write_noise(&fixture, 0, 0, 5000);
    write_noise(&fixture, 0, 0, 5000);
    struct meddler meddler = {.fixture = &fixture, "indexing", cancel};
    assert_int_equal(fold_with(&meddler, 2), -ECANCELED);
    struct rewrite_result result;
    meddler.folding.rewrite.veto = refuse;
    assert_int_equal(store_rewrite(fixture.store, &meddler.folding.rewrite, &result), -EBUSY);
    assert_int_equal(
        store_rewrite(fixture.store, &(struct rewrite){1, 1, .filter = malform}, &result), -EINVAL);
    check_history(&fixture, 1);

    meddler.act = restore_first_version;
    assert_int_equal(fold_with(&meddler, 2), -EAGAIN);
    assert_int_equal(memory_disk_count(&fixture.disk, ".heads"), 0);
    fixture_reopen(&fixture, false);
    AUTO_READER reader;
    store_begin(fixture.store, &reader);
    assert_ok(check_state(&reader, fixture.states.items[0]));
}

static void a_sweep_that_was_cut_short_is_finished_by_packing(void **state)
{
    AUTO_FIXTURE fixture;
    fixture_init(&fixture, 1, MIB);
    write_around(&fixture, 0, SECRET);
    write_around(&fixture, 0, NO_DATA);
    struct meddler meddler = {.fixture = &fixture, "freeing", cancel};
    assert_int_equal(fold_with(&meddler, 2), -ECANCELED);
    fixture_reopen(&fixture, false);
    assert_true(store_needs_sweep(fixture.store));
    assert_true(disk_holds(&fixture, SECRET));
    share_file(&fixture, 0, 1);
    check_folded(&fixture, 2);
    pack_all(&fixture);
    assert_false(store_needs_sweep(fixture.store));
    assert_false(disk_holds(&fixture, SECRET));
    check_folded(&fixture, 2);
}

static void fail_next_call(void *context)
{
    struct memory_disk *disk = &((struct meddler *)context)->fixture->disk;
    disk->fail_at = disk->calls + 1;
}

static int fail_after_switch(struct meddler *meddler)
{
    meddler->folding.rewrite.switched = fail_next_call;
    return 0;
}

static void a_resumed_sweep_reaches_the_last_segment(void **state)
{
    AUTO_FIXTURE fixture;
    fixture_init(&fixture, 1, 4 * KIB);
    write_noise(&fixture, 0, 0, 5000);
    write_noise(&fixture, 0, 0, 5000);
    AUTO_EDIT edit;
    assert_ok(edit_begin(&edit, fixture.store, MAIN_LINE, OP_SYNC, &(struct actor){0}));
    assert_ok(edit_commit(&edit, SECRET));
    edit_end(&edit);
    struct meddler meddler = {.fixture = &fixture, "indexing", fail_after_switch};
    fixture.disk.failure = -ENOSPC;
    assert_int_equal(fold_with(&meddler, 2), -ENOSPC);
    fixture.disk.fail_at = 0;
    fixture_reopen(&fixture, false);
    assert_true(disk_holds(&fixture, SECRET));
    assert_ok(store_sweep(fixture.store, NULL));
    assert_false(disk_holds(&fixture, SECRET));
}

static void a_dry_run_writes_nothing_and_is_about_right(void **state)
{
    AUTO_FIXTURE fixture;
    fixture_init(&fixture, 1, 256 * KIB);
    for (size_t i = 0; i < 40; i++) {
        write_noise(&fixture, i % 3, random_below(&fixture.random, 50 * KIB), 100 * KIB);
        if (i == 25)
            pack_all(&fixture);
    }
    struct folding folding;
    folding_init(&folding, fixture.store, 35);
    folding.rewrite.dry_run = true;
    struct rewrite_result estimate;
    uint64_t calls = fixture.disk.calls;
    assert_ok(store_rewrite(fixture.store, &folding.rewrite, &estimate));
    assert_int_equal(fixture.disk.calls, calls);
    check_history(&fixture, 1);

    uint64_t before = memory_disk_used(&fixture.disk);
    struct rewrite_result result = fold_before(&fixture, 35);
    uint64_t freed = before - memory_disk_used(&fixture.disk);
    assert_int_equal(estimate.dropped, result.dropped);
    assert_in_range(estimate.freed, freed * 95 / 100, freed * 105 / 100);
    assert_in_range(result.freed, freed * 99 / 100, freed * 101 / 100);
}

static void it_needs_room_for_one_pack_only(void **state)
{
    AUTO_FIXTURE fixture;
    fixture_init(&fixture, 1, 64 * KIB);
    /* Every file of the store loses a little, and keeps most. */
    for (size_t i = 0; i < 100; i++) {
        write_noise(&fixture, i % FILE_COUNT, i / FILE_COUNT * 30 * KIB, 32 * KIB);
        if (i == 60)
            pack_all(&fixture);
    }
    uint64_t before = memory_disk_used(&fixture.disk);
    fixture.disk.capacity = before + fixture.store->pack_limit + 64 * KIB;
    fold_before(&fixture, 100);
    assert_true(memory_disk_used(&fixture.disk) < before);
    check_folded(&fixture, 100);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(later_history_survives_any_mix_of_folding_and_packing),
        cmocka_unit_test(dropped_bytes_go_even_from_a_pack_that_others_build_on),
        cmocka_unit_test(erased_bytes_are_not_taken_for_zeroes),
        cmocka_unit_test(only_affected_files_are_replaced),
        cmocka_unit_test(the_newest_change_keeps_its_number),
        cmocka_unit_test(superseded_notes_go),
        cmocka_unit_test(a_reader_from_before_sees_the_old_history),
        cmocka_unit_test(an_index_from_before_is_refused),
        cmocka_unit_test(changes_made_meanwhile_are_kept),
        cmocka_unit_test(a_rewrite_that_is_called_off_changes_nothing),
        cmocka_unit_test(a_sweep_that_was_cut_short_is_finished_by_packing),
        cmocka_unit_test(a_resumed_sweep_reaches_the_last_segment),
        cmocka_unit_test(a_dry_run_writes_nothing_and_is_about_right),
        cmocka_unit_test(it_needs_room_for_one_pack_only),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
