/* The layers of the index behave as one ordered map, and damage to its file never shows as data. */
#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>

#include "store/index.h"
#include "support/random.h"
#include "support/scratch.h"
#include "support/unit.h"

#define KEY_COUNT 3000
#define SALT 7

/* Key number `i` sorts as `i` does, and ten neighbours share a prefix. */
struct model {
    struct buffer values[KEY_COUNT];
    bool present[KEY_COUNT];
};

static void model_free(struct model *model)
{
    for (size_t i = 0; i < KEY_COUNT; i++)
        buffer_free(&model->values[i]);
}

static struct slice key_of(size_t number, char text[64])
{
    snprintf(text, 64, "key %04zu%.*s", number, (int)(number % 37),
             "padding that varies the length of keys");
    return slice_text(text);
}

static void change_run(struct index *index, struct model *model, struct random *random)
{
    bool removing = random_below(random, 3) == 0;
    size_t first = random_below(random, KEY_COUNT);
    size_t end = min_u64(first + 1 + random_below(random, 150), KEY_COUNT);
    for (size_t i = first; i < end; i++) {
        char key[64];
        model->present[i] = !removing;
        buffer_clear(&model->values[i]);
        put_random(&model->values[i], random, random_below(random, i % 100 ? 40 : 5000));
        assert_ok(removing ? index_remove(index, key_of(i, key))
                           : index_put(index, key_of(i, key), buffer_slice(&model->values[i])));
    }
}

/* Compares the rows from `first` to `end`, which are all that have the prefix. */
static int compare_rows(struct index *index, const struct model *model, struct slice prefix,
                        size_t first, size_t end)
{
    CLEANUP(index_end) struct index_reader reader;
    index_begin(index, &reader);
    struct cursor cursor;
    TRY(cursor_seek(&cursor, &reader, prefix, prefix));
    for (size_t i = first; i < end; i++) {
        char text[64];
        struct slice key = key_of(i, text);
        struct cursor found;
        TRY(cursor_find(&found, &reader, key, key));
        assert_int_equal(found.valid, model->present[i]);
        if (!model->present[i])
            continue;
        assert_true(cursor.valid);
        assert_slice_equal(cursor.key, key);
        assert_slice_equal(cursor.value, buffer_slice(&model->values[i]));
        assert_slice_equal(found.value, cursor.value);
        TRY(cursor_next(&cursor));
    }
    assert_false(cursor.valid);
    return 0;
}

static void flush(struct index *index)
{
    assert_ok(index_commit(index));
    assert_ok(index_freeze(index));
    assert_ok(index_commit(index));
}

static void rows_are_the_same_in_any_layer(void **folder)
{
    struct random random = {1};
    CLEANUP(model_free) struct model model = {0};
    struct index index;
    assert_ok(index_open(&index, *folder, SALT, true));
    for (int step = 0; step < 600; step++) {
        change_run(&index, &model, &random);
        if (random_below(&random, 4) == 0)
            assert_ok(index_has_frozen(&index) ? index_commit(&index) : index_freeze(&index));
        if (step % 100 == 99) {
            flush(&index);
            index_close(&index);
            assert_ok(index_open(&index, *folder, SALT, false));
        }
        char key[64];
        size_t first = random_below(&random, KEY_COUNT / 10) * 10;
        assert_ok(
            compare_rows(&index, &model, slice_of(key_of(first, key).data, 7), first, first + 10));
        if (step % 20 == 0)
            assert_ok(compare_rows(&index, &model, slice_text("key"), 0, KEY_COUNT));
    }
    index_close(&index);
}

static void a_damaged_file_gives_right_rows_or_an_error(void **folder)
{
    struct random random = {2};
    CLEANUP(model_free) struct model model = {0};
    struct index index;
    assert_ok(index_open(&index, *folder, SALT, true));
    for (int step = 0; step < 60; step++)
        change_run(&index, &model, &random);
    flush(&index);
    index_close(&index);

    char path[64];
    snprintf(path, sizeof path, "%s/" TABLE_DATA_FILE, (const char *)*folder);
    AUTO_CLOSE int file = open(path, O_RDWR);
    off_t size = lseek(file, 0, SEEK_END);
    int noticed = 0;
    for (int round = 0; round < 300; round++) {
        /* The first two pages say which state is current. The checkpoint row guards against those.
         */
        off_t offset = (off_t)(8 * KIB + random_below(&random, (uint64_t)size - 8 * KIB));
        offset = round % 2 ? offset : offset / 4096 * 4096 + offset % 32;
        uint8_t byte = 0;
        assert_int_equal(pread(file, &byte, 1, offset), 1);
        uint8_t flipped = (uint8_t)(byte ^ 1U << random_below(&random, 8));
        assert_int_equal(pwrite(file, &flipped, 1, offset), 1);
        int opened = index_open(&index, *folder, SALT, false);
        int result =
            opened < 0 ? opened : compare_rows(&index, &model, slice_text("key"), 0, KEY_COUNT);
        assert_int_equal(result, opened < 0 || index_is_damaged(&index) ? -EUCLEAN : 0);
        noticed += result < 0;
        index_close(&index);
        assert_int_equal(pwrite(file, &byte, 1, offset), 1);
    }
    assert_true(noticed > 50);
}

int main(void)
{
    /* cmocka takes over the signals that the index's guard needs, so this runs before it. */
    void *folder = NULL;
    assert_ok(scratch_make(&folder));
    a_damaged_file_gives_right_rows_or_an_error(&folder);
    assert_ok(scratch_remove(&folder));

    const struct CMUnitTest tests[] = {scratch_test(rows_are_the_same_in_any_layer)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
