#include <sys/stat.h>

#include "fixture.h"
#include "store/content.h"
#include "store/pack/read.h"
#include "store/state.h"

static uint64_t packed_size(struct fixture *fixture)
{
    pack_all(fixture);
    return memory_disk_used(&fixture->disk);
}

static void every_change_survives_any_mix_of_packing_and_reopening(void **state)
{
    for (uint64_t seed = 0; seed < 8; seed++) {
        AUTO_FIXTURE fixture;
        fixture_init(&fixture, seed, seed % 2 ? 64 * KIB : 4 * MIB);
        for (size_t round = 0; round < 8; round++) {
            make_changes(&fixture, 1 + random_below(&fixture.random, 40), 60 * KIB);
            struct packing packing = {.everything = random_below(&fixture.random, 3)};
            struct packing_result result;
            assert_ok(store_pack(fixture.store, &packing, &result));
            if (random_below(&fixture.random, 2))
                fixture_reopen(&fixture, random_below(&fixture.random, 2));
        }
        check_history(&fixture, 1);
        pack_all(&fixture);
        assert_int_equal(memory_disk_count(&fixture.disk, "log/"), 0);
        assert_int_equal(memory_disk_count(&fixture.disk, "spare/0"), 0);
        assert_int_equal(count_faults(&fixture, false, NULL), 0);
        fixture_reopen(&fixture, true);
        check_history(&fixture, 1);
    }
}

static void packing_keeps_the_index(void **state)
{
    AUTO_FIXTURE fixture;
    fixture_init(&fixture, 1, 64 * KIB);
    make_changes(&fixture, 50, 9000);
    assert_ok(store_checkpoint(fixture.store));
    struct log_point point = log_end(&fixture.store->log);
    make_changes(&fixture, 5, 9000);
    pack_all(&fixture);
    assert_true(log_has_point(&fixture.store->log, point));
    point.position++;
    assert_false(log_has_point(&fixture.store->log, point));

    fixture_reopen(&fixture, false);
    assert_false(fixture.store->uncommitted); /* as it would be after any replay */
    uint64_t calls = fixture.disk.calls;
    pack_all(&fixture);
    assert_int_equal(fixture.disk.calls, calls);
}

static void equal_content_is_stored_once_across_packs_and_mounts(void **state)
{
    AUTO_FIXTURE fixture;
    fixture_init(&fixture, 1, MIB);
    for (size_t i = 0; i < 9; i++)
        write_noise(&fixture, 0, i * MIB, MIB);
    uint64_t once = packed_size(&fixture);
    fixture_reopen(&fixture, false);
    struct slice content = buffer_slice(&fixture.files[0]);
    for (size_t at = 0; at < content.size; at += 3 * MIB)
        write_file(&fixture, 1, 1 + at, slice_of(content.data + at, 3 * MIB), false);
    assert_in_range(packed_size(&fixture) - once, 1, 16 * KIB);
    check_history(&fixture, 9);
}

static void a_version_is_a_delta_against_one_in_an_earlier_pack(void **state)
{
    AUTO_FIXTURE fixture;
    fixture_init(&fixture, 1, 256 * KIB);
    write_noise(&fixture, 0, 0, MIB);
    uint64_t once = packed_size(&fixture);
    /* No chunk stays whole, so only the neighbour can help. */
    AUTO_BUFFER edited = {0};
    for (size_t at = 0; at < MIB; at += 2 * KIB)
        put_bytes(&edited, slice_of(fixture.files[0].data + at, 2 * KIB - 1));
    write_file(&fixture, 0, 0, buffer_slice(&edited), true);
    assert_in_range(packed_size(&fixture) - once, 1, 8 * KIB);
    check_history(&fixture, 1);
}

struct layout {
    const struct shelf *shelf;
    uint64_t next;
    size_t jumps;
};

static int note_extent(void *context, struct extent extent)
{
    struct layout *layout = context;
    layout->jumps += extent.literal != layout->next;
    layout->next = extent.literal + extent.length;
    return 0;
}

static int note_piece(void *context, const struct piece *piece)
{
    struct layout *layout = context;
    return shelf_extents(layout->shelf, piece->blob.address + piece->skip, piece->length,
                         note_extent, layout);
}

static void the_current_version_is_contiguous(void **state)
{
    AUTO_FIXTURE fixture;
    fixture_init(&fixture, 1, 64 * MIB);
    write_noise(&fixture, 0, 0, 200 * KIB);
    for (size_t i = 0; i < 300; i++) {
        write_noise(&fixture, i % 2, random_below(&fixture.random, 200 * KIB), 3000);
        if (i == 50)
            pack_all(&fixture);
    }
    pack_all(&fixture);
    AUTO_READER reader;
    store_begin(fixture.store, &reader);
    struct layout layout = {.shelf = reader.shelf};
    assert_ok(
        view_pieces(view_of(&reader, MAIN_LINE, PRESENT), ino_of(0), 0, MIB, note_piece, &layout));
    assert_int_equal(layout.jumps, 0);
    assert_int_equal(layout.next, fixture.files[0].size);
}

static void small_packs_are_merged_and_large_ones_left_alone(void **state)
{
    AUTO_FIXTURE fixture;
    fixture_init(&fixture, 1, 64 * MIB);
    write_noise(&fixture, 0, 0, 4 * MIB);
    pack_all(&fixture);
    struct memory_name large = *memory_disk_find(&fixture.disk, ".data", 0);
    for (size_t i = 0; i < 60; i++) {
        write_noise(&fixture, 1, 0, 10 * KIB);
        pack_all(&fixture);
        assert_in_range(store_pack_status(fixture.store).packs, 2, 6);
    }
    assert_int_equal(memory_disk_find(&fixture.disk, ".data", 0)->now, large.now);
    check_history(&fixture, 1);
}

static void data_that_no_fact_places_is_kept(void **state)
{
    AUTO_FIXTURE fixture;
    fixture_init(&fixture, 1, MIB);
    AUTO_BUFFER data = {0};
    put_random(&data, &fixture.random, 20000);
    AUTO_EDIT edit;
    assert_ok(edit_begin(&edit, fixture.store, MAIN_LINE, OP_SYNC, &(struct actor){0}));
    edit_range(&edit, 5, (struct piece){0, 900, {OWN_BLOB, 0}, 5000});
    edit_range(&edit, 5, (struct piece){1000, 900, {OWN_BLOB, 0}, 4500});
    assert_ok(edit_commit(&edit, buffer_slice(&data)));
    edit_end(&edit);
    pack_all(&fixture);

    AUTO_BUFFER head = {0};
    struct record record;
    uint8_t found[20000];
    assert_ok(log_read_head(&fixture.store->log, 0, &head, &record));
    assert_ok(log_read_data(&fixture.store->log, record_blob(&record), 0, found, sizeof found));
    assert_memory_equal(found, data.data, sizeof found);
}

static void a_reader_keeps_replaced_files_until_it_ends(void **state)
{
    AUTO_FIXTURE fixture;
    fixture_init(&fixture, 1, MIB);
    make_changes(&fixture, 20, 9000);
    pack_all(&fixture);
    make_changes(&fixture, 40, 9000);
    AUTO_READER reader;
    store_begin(fixture.store, &reader);
    uint64_t held = packed_size(&fixture);
    cache_free(&fixture.store->log.cache);
    assert_int_equal(memory_disk_count(&fixture.disk, "log/"), 0);
    for (size_t i = 0; i < fixture.states.count; i++)
        assert_ok(check_state(&reader, fixture.states.items[i]));
    reader_end(&reader);
    assert_true(memory_disk_used(&fixture.disk) < held);
    assert_true(memory_disk_used(&fixture.disk) <
                store_pack_status(fixture.store).pack_bytes + KIB);
}

struct background {
    struct fixture *fixture;
    struct state states[40];
    _Atomic bool stop;
    _Atomic int failure;
};

static void *keep_packing(void *context)
{
    struct background *background = context;
    struct packing_result result;
    while (!background->stop)
        background->failure |=
            store_pack(background->fixture->store, &(struct packing){.everything = true}, &result);
    return NULL;
}

static void *keep_reading(void *context)
{
    struct background *background = context;
    for (size_t i = 0; !background->stop; i = (i + 1) % COUNT_OF(background->states)) {
        AUTO_READER reader;
        store_begin(background->fixture->store, &reader);
        background->failure |= check_state(&reader, background->states[i]);
    }
    return NULL;
}

static void reading_and_writing_go_on_during_packing(void **state)
{
    AUTO_FIXTURE fixture;
    fixture_init(&fixture, 1, 128 * KIB);
    fixture.options.no_threads = false;
    fixture_reopen(&fixture, false);
    make_changes(&fixture, 70, 9000);
    struct background background = {.fixture = &fixture};
    memcpy(background.states, fixture.states.items, sizeof background.states);
    pthread_t threads[3];
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        assert_ok(pthread_create(&threads[i], NULL, i ? keep_reading : keep_packing, &background));
    for (size_t round = 0; round < 30; round++) {
        make_changes(&fixture, 10, 9000);
        for (uint64_t unpacked = store_pack_status(fixture.store).unpacked;
             unpacked && !background.failure &&
             store_pack_status(fixture.store).unpacked == unpacked;)
            usleep(200);
    }
    background.stop = true;
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        pthread_join(threads[i], NULL);
    assert_ok(background.failure);
    check_history(&fixture, 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_change_survives_any_mix_of_packing_and_reopening),
        cmocka_unit_test(packing_keeps_the_index),
        cmocka_unit_test(equal_content_is_stored_once_across_packs_and_mounts),
        cmocka_unit_test(a_version_is_a_delta_against_one_in_an_earlier_pack),
        cmocka_unit_test(the_current_version_is_contiguous),
        cmocka_unit_test(small_packs_are_merged_and_large_ones_left_alone),
        cmocka_unit_test(data_that_no_fact_places_is_kept),
        cmocka_unit_test(a_reader_keeps_replaced_files_until_it_ends),
        cmocka_unit_test(reading_and_writing_go_on_during_packing),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
