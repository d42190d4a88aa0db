/* Records that a faulty member could send, and inventories. */
#include <sys/stat.h>

#include "support/random.h"
#include "support/unit.h"
#include "sync/entry.h"

#define FILE_INO 7

static int decode_change(uint64_t line, const struct fact *facts, size_t count)
{
    const struct change change = {.number = ENTRY_START + 1, .line = line, .op = OP_WRITE};
    AUTO_BUFFER body = {0};
    AUTO_BUFFER bytes = {0};
    put_change(&body, &change);
    for (size_t i = 0; i < count; i++)
        put_fact(&body, &change, &facts[i]);
    put_string(&bytes, buffer_slice(&body));
    AUTO_RECORDS records = {.decoder = decoder_of(buffer_slice(&bytes))};
    return records_next(&records, &(struct trunk_record){0});
}

#define DECODE(...)                                                                                \
    decode_change(MAIN_LINE, (struct fact[]){__VA_ARGS__}, COUNT_OF(((struct fact[]){__VA_ARGS__})))

static struct fact name(const char *text)
{
    return (struct fact){FACT_NAME, ROOT_INO, slice_text(text), .target = FILE_INO, S_IFREG};
}

static struct fact range(uint64_t offset, struct blob blob)
{
    return (struct fact){FACT_RANGE, FILE_INO, .piece = {offset, 10, blob, 0}};
}

static struct fact state(uint64_t ino)
{
    return (struct fact){FACT_INODE, ino, .inode = {.mode = S_IFREG, .links = 1, .version = 1}};
}

static void no_name_leaves_the_volume(void **unused)
{
    assert_int_equal(DECODE(name("fine")), 1);
    static const char *const names[] = {"..", ".", "", "a/b", "/etc", ".yore"};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        assert_int_equal(DECODE(name(names[i])), -EBADMSG);
        assert_false(machine_name_is_valid(slice_text(names[i])));
    }
}

static void facts_keep_to_the_rules(void **unused)
{
    struct blob sent = object_blob(1);
    assert_int_equal(DECODE(range(0, sent), range(10, sent), state(FILE_INO), name("a")), 1);
    assert_int_equal(DECODE(range(0, sent), range(9, sent)), -EBADMSG);
    assert_int_equal(DECODE(state(FILE_INO), range(0, sent)), -EBADMSG);
    assert_int_equal(DECODE(name("a"), name("a")), -EBADMSG);
    assert_int_equal(DECODE(state(ROOT_INO)), -EBADMSG);
    assert_int_equal(decode_change(1, NULL, 0), -EBADMSG);
}

static void nothing_reaches_what_is_local(void **unused)
{
    assert_int_equal(DECODE(range(0, (struct blob){4096, 100})), -EBADMSG);
    assert_int_equal(DECODE(range(0, (struct blob){OWN_BLOB, 100})), -EBADMSG);
    assert_int_equal(DECODE({FACT_SETTING, .name = slice_text("sync/position")}), -EBADMSG);
    assert_false(setting_is_shared(slice_text("sync/position")));
    assert_false(setting_is_shared(slice_text("clone/a")));
}

static void an_inventory_has_what_was_added(void **unused)
{
    enum {
        OBJECTS = 3,
        SIZE = 200
    };
    struct random random = {1};
    bool added[OBJECTS + 1][SIZE + 10] = {0};
    AUTO_INVENTORY written = {.id = 1, .epoch = 1};
    for (int i = 0; i < 60; i++) {
        uint64_t object = 1 + random_below(&random, OBJECTS);
        uint64_t offset = random_below(&random, SIZE);
        uint64_t length = 1 + random_below(&random, 9);
        assert_ok(inventory_add(&written, object, offset, length));
        memset(&added[object][offset], true, length);
    }
    inventory_tidy(&written);
    AUTO_BUFFER bytes = {0};
    AUTO_INVENTORY read = {0};
    put_inventory(&bytes, &written);
    assert_ok(inventory_decode(buffer_slice(&bytes), &read));
    for (uint64_t object = 0; object <= OBJECTS; object++) {
        for (uint32_t offset = 0; offset < SIZE; offset++)
            assert_int_equal(inventory_has(&read, &(struct data_range){object, 0, offset, 2}),
                             added[object][offset] && added[object][offset + 1]);
    }
    assert_true(inventory_has(&read, &(struct data_range){object_new_id(1), 0, 0, 1}));
}

static void records_can_be_cut_anywhere(void **unused)
{
    AUTO_BUFFER bytes = {0};
    const char filler[200] = {0};
    for (size_t size = sizeof filler; size; size /= 3)
        put_string(&bytes, slice_of(filler, size));
    for (size_t step = 1; step <= bytes.size; step++) {
        AUTO_SEAM seam = {0};
        AUTO_BUFFER again = {0};
        for (size_t at = 0; at < bytes.size; at += step) {
            struct slice whole;
            struct slice part = slice_of(bytes.data + at, min_u64(step, bytes.size - at));
            assert_ok(seam_add(&seam, part, false, &whole));
            for (struct decoder decoder = decoder_of(whole); decoder.rest.size;)
                put_string(&again, get_string(&decoder));
        }
        assert_slice_equal(buffer_slice(&again), buffer_slice(&bytes));
    }
}

static void an_entry_cannot_end_within_a_record(void **unused)
{
    AUTO_SEAM seam = {0};
    AUTO_RECORDS records = {0};
    assert_ok(seam_add(&seam, slice_text("\tshort"), false, &records.decoder.rest));
    assert_int_equal(records.decoder.rest.size, 0);
    assert_ok(seam_add(&seam, NO_DATA, true, &records.decoder.rest));
    assert_int_equal(records_next(&records, &(struct trunk_record){0}), -EBADMSG);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(no_name_leaves_the_volume),
        cmocka_unit_test(facts_keep_to_the_rules),
        cmocka_unit_test(nothing_reaches_what_is_local),
        cmocka_unit_test(an_inventory_has_what_was_added),
        cmocka_unit_test(records_can_be_cut_anywhere),
        cmocka_unit_test(an_entry_cannot_end_within_a_record),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
