#include <sodium.h>

#include "fixture.h"
#include "sync/remote/frames.h"

#define FRAME SEALED_FRAME_SIZE
#define PASSPHRASE slice_text("correct horse")

static void replace(struct fixture *f, const char *name, struct slice content)
{
    assert_ok(remote_delete(f->remote, PATIENT, name, NULL));
    assert_ok(sealed_create(f->sealed, PATIENT, name, content, NULL));
}

static void seal(struct fixture *f, const char *name, struct slice content, struct buffer *object)
{
    replace(f, name, content);
    assert_ok(remote_get(f->remote, PATIENT, name, 8 * MIB, object, NULL));
}

static void store(struct fixture *f, const char *name, struct slice object)
{
    assert_ok(remote_put(f->remote, PATIENT, name, object, NULL));
}

static int get(struct fixture *f, const char *name)
{
    return sealed_get(f->sealed, PATIENT, name, 8 * MIB, &f->bytes, &f->error);
}

static int read_part(struct fixture *f, const char *name, uint64_t offset, size_t size)
{
    buffer_clear(&f->bytes);
    uint8_t *data = buffer_extend(&f->bytes, size);
    return sealed_read(f->sealed, BRIEF, name, offset, data, size, &f->error);
}

/* Each object replaces the last, so the table that was remembered is always stale. */
static void any_range_of_any_size_comes_back(void **state)
{
    struct fixture *f = *state;
    struct random random = {1};
    const size_t sizes[] = {0, 1, FRAME - 1, FRAME, FRAME + 1, 7 * FRAME + 5, 3 * FRAME, 100};
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        AUTO_BUFFER content = {0};
        put_mixture(&content, &random, sizes[i]);
        replace(f, "a", buffer_slice(&content));
        assert_ok(sealed_get(f->sealed, PATIENT, "a", sizes[i], &f->bytes, NULL));
        assert_slice_equal(buffer_slice(&f->bytes), buffer_slice(&content));
        for (int round = 0; round < 40; round++) {
            size_t offset = random_below(&random, sizes[i] + 1);
            size_t size = random_below(&random, sizes[i] - offset + 1);
            assert_ok(read_part(f, "a", offset, size));
            assert_true(
                slice_starts(slice_after(buffer_slice(&content), offset), buffer_slice(&f->bytes)));
        }
        assert_ok(read_part(f, "a", sizes[i], 0));
        assert_fails(read_part(f, "a", sizes[i], 1), -ERANGE, &f->error, "has only");
        assert_int_equal(read_part(f, "a", UINT64_MAX, 2), -ERANGE);
    }
}

static void a_read_fetches_only_its_frame(void **state)
{
    struct fixture *f = *state;
    put_random(&f->bytes, &(struct random){2}, 16 * FRAME);
    assert_ok(sealed_create(f->sealed, PATIENT, "a", buffer_slice(&f->bytes), NULL));
    assert_ok(read_part(f, "a", 5 * FRAME, 10));
    struct remote_counts before = remote_counts(f->remote);
    assert_int_equal(before.bytes_received,
                     frames_start(SEALED_CONTENT_LIMIT) + FRAME + FRAMES_TAG_SIZE);
    assert_ok(read_part(f, "a", 9 * FRAME, FRAME));
    struct remote_counts after = remote_counts(f->remote);
    assert_int_equal(after.requests - before.requests, 1);
    assert_int_equal(after.bytes_received - before.bytes_received, FRAME + FRAMES_TAG_SIZE);
}

static void text_shrinks_and_noise_is_hidden(void **state)
{
    struct fixture *f = *state;
    AUTO_BUFFER object = {0};
    put_mixture(&f->bytes, &(struct random){3}, FRAME);
    seal(f, "text", buffer_slice(&f->bytes), &object);
    assert_true(object.size < FRAME / 4);
    assert_int_equal(sealed_get(f->sealed, BRIEF, "text", FRAME - 1, &f->bytes, NULL), -EFBIG);

    put_random(&f->bytes, &(struct random){3}, FRAME);
    seal(f, "noise", buffer_slice(&f->bytes), &object);
    assert_int_equal(object.size, FRAME + 72);
    assert_null(memmem(object.data, object.size, f->bytes.data + 100, 16));
}

static void any_change_is_noticed(void **state)
{
    struct fixture *f = *state;
    AUTO_BUFFER zeroes = {0};
    AUTO_BUFFER object = {0};
    memset(buffer_extend(&zeroes, 2 * FRAME + 3), 0, 2 * FRAME + 3);
    seal(f, "a", buffer_slice(&zeroes), &object);
    for (size_t i = 0; i < object.size; i++) {
        int expected = i >= 4 && i < 8 ? -EPROTONOSUPPORT : -EBADMSG;
        object.data[i] ^= 0x10;
        store(f, "a", buffer_slice(&object));
        assert_fails(get(f, "a"), expected, &f->error, "damaged");
        assert_int_equal(f->bytes.size, 0);
        object.data[i] ^= 0x10;

        store(f, "a", slice_of(object.data, i));
        assert_int_equal(get(f, "a"), -EBADMSG);
        assert_int_equal(read_part(f, "a", 2 * FRAME, 3), -EBADMSG);
    }
    put_u8(&object, 0);
    store(f, "a", buffer_slice(&object));
    assert_int_equal(get(f, "a"), -EBADMSG);
}

static void nothing_passes_in_another_place(void **state)
{
    struct fixture *f = *state;
    AUTO_BUFFER content = {0};
    AUTO_BUFFER older = {0};
    AUTO_BUFFER object = {0};
    put_random(&content, &(struct random){4}, 2 * FRAME);
    seal(f, "a", buffer_slice(&content), &older);
    seal(f, "a", buffer_slice(&content), &object);

    store(f, "b", buffer_slice(&object));
    assert_fails(get(f, "b"), -EBADMSG, &f->error, "the object b on ");
    assert_int_equal(read_part(f, "b", 0, 1), -EBADMSG);
    assert_fails(get(f, "c"), -ENOENT, &f->error, "c is missing");

    AUTO_SEALED *stranger = NULL;
    assert_ok(master_key_generate(&f->key, (uint64_t[]){1, 2}));
    assert_ok(sealed_open(f->remote, &f->key, &stranger));
    assert_int_equal(sealed_get(stranger, BRIEF, "a", MIB, &f->bytes, NULL), -EBADMSG);

    size_t first = frames_start(content.size);
    size_t size = FRAME + FRAMES_TAG_SIZE;
    const uint8_t *substitutes[] = {object.data + first + size, older.data + first};
    for (size_t i = 0; i < COUNT_OF(substitutes); i++) {
        memcpy(object.data + first, substitutes[i], size);
        store(f, "a", buffer_slice(&object));
        assert_int_equal(read_part(f, "a", 0, 1), -EBADMSG);
        assert_ok(read_part(f, "a", FRAME, FRAME));
    }
}

static void limits_are_refused(void **state)
{
    struct fixture *f = *state;
    assert_fails(
        sealed_create(f->sealed, BRIEF, "a", slice_of("", SEALED_CONTENT_LIMIT + 1), &f->error),
        -EFBIG, &f->error, "at most 256 MiB");
    assert_int_equal(sealed_create(f->sealed, BRIEF, "key", slice_text("x"), NULL), -EINVAL);
}

static void the_passphrase_unlocks_the_key(void **state)
{
    struct fixture *f = *state;
    struct error *error = &f->error;
    const uint64_t volume[] = {1, 2};
    struct master_key made;
    struct master_key found;
    assert_fails(sealed_unlock(f->remote, PASSPHRASE, &found, error), -ENOENT, error, "no volume");
    assert_fails(sealed_start(f->remote, volume, slice_text(""), &made, error), -EINVAL, error,
                 "empty");
    assert_ok(sealed_start(f->remote, volume, PASSPHRASE, &made, NULL));
    assert_fails(sealed_start(f->remote, volume, PASSPHRASE, &found, error), -EEXIST, error,
                 "already holds");
    assert_fails(sealed_unlock(f->remote, slice_text("wrong"), &found, error), -EKEYREJECTED, error,
                 "passphrase is wrong");
    assert_ok(sealed_unlock(f->remote, PASSPHRASE, &found, NULL));
    assert_memory_equal(&found, &made, sizeof made);

    AUTO_SEALED *sealed = NULL;
    assert_ok(sealed_open(f->remote, &found, &sealed));
    assert_ok(sealed_check_key(sealed, BRIEF, NULL));
    assert_fails(sealed_check_key(f->sealed, BRIEF, error), -EMEDIUMTYPE, error, "another key");
}

static int unwrap_with(struct fixture *f, struct slice object, size_t offset, uint32_t value)
{
    assert_ok(buffer_set(&f->bytes, slice_of(object.data, offset)));
    put_u32(&f->bytes, value);
    put_bytes(&f->bytes, slice_after(object, offset + 4));
    size_t summed = object.size - 16;
    crypto_generichash(f->bytes.data + summed, 16, f->bytes.data, summed, NULL, 0);
    return master_key_unwrap(&f->key, buffer_slice(&f->bytes), PASSPHRASE, &f->error);
}

static void a_damaged_key_is_no_wrong_passphrase(void **state)
{
    struct fixture *f = *state;
    AUTO_BUFFER object = {0};
    assert_ok(master_key_wrap(&f->key, PASSPHRASE, &object, NULL));
    struct slice bytes = buffer_slice(&object);
    for (size_t i = 0; i < object.size; i++) {
        object.data[i] ^= 1;
        assert_fails(master_key_unwrap(&f->key, bytes, PASSPHRASE, &f->error), -EBADMSG, &f->error,
                     "damaged");
        object.data[i] ^= 1;
        assert_int_equal(master_key_match(&f->key, slice_of(object.data, i), NULL), -EBADMSG);
    }
    assert_fails(unwrap_with(f, bytes, 8, 2), -EPROTONOSUPPORT, &f->error, "newer yore");
    assert_fails(unwrap_with(f, bytes, 28, 17), -EBADMSG, &f->error, "out of bounds");
    assert_fails(unwrap_with(f, bytes, 28, 0), -EBADMSG, &f->error, "out of bounds");
    assert_fails(unwrap_with(f, bytes, 32, UINT32_MAX), -EBADMSG, &f->error, "out of bounds");
    f->key.volume[1]++;
    assert_fails(master_key_match(&f->key, bytes, &f->error), -EMEDIUMTYPE, &f->error,
                 "another volume");
}

static void a_saved_key_loads(void **state)
{
    struct fixture *f = *state;
    AUTO_SECRET saved = {0};
    master_key_save(&f->key, &saved);
    struct master_key loaded;
    assert_ok(master_key_load(&loaded, buffer_slice(&saved), NULL));
    assert_memory_equal(&loaded, &f->key, sizeof loaded);
    for (size_t i = 0; i < saved.size; i++) {
        saved.data[i] ^= 1;
        assert_int_equal(master_key_load(&loaded, buffer_slice(&saved), NULL), -EBADMSG);
        saved.data[i] ^= 1;
    }
}

static void store_hex(struct fixture *f, const char *name, const char *hex)
{
    uint8_t bytes[512];
    size_t size;
    assert_ok(sodium_hex2bin(bytes, sizeof bytes, hex, strlen(hex), NULL, &size, NULL));
    store(f, name, slice_of(bytes, size));
}

/* A remote that was written in format 1 must stay readable. Never change these bytes. */
static void format_one_is_read(void **state)
{
    struct fixture *f = *state;
    store_hex(f, "key",
              "796f72652d6b6579010000000700000000000000080000000000000001000000080000008c6525ea"
              "39cdc223101610d84453667f88df309b67b9d6d21538f2da3fb5fadebc362d4d0bd57a716825f23e"
              "87e0f03895b0a9fbb43bd8b11ebc308bc4f837368fe39882ff5f6d37b1a26877e47ffe793a121679"
              "9bdc25801d4784fdce78e9fd941dc971073e517955ef394620d344387c31591257c558968d3d6b8b"
              "5aac2493f68ef3b0a42d1849");
    store_hex(f, "trunk/1",
              "796f72650100000002000000a389b1dbd58c94a120c64ad4068e11a5e7a766187a524c93fe41c823"
              "f756bf44e926585a72359295d8f898f42d385397e180c0c707c8a1ca4b11882c1746ca2a3ef2ef89"
              "e11375e73a69f8bf98fe6e233687a1c062723205cd1819e5cc91dd55cfed892b724ee1cf82");
    assert_ok(sealed_unlock(f->remote, PASSPHRASE, &f->key, NULL));
    assert_true(f->key.volume[0] == 7 && f->key.volume[1] == 8);
    AUTO_SEALED *sealed = NULL;
    assert_ok(sealed_open(f->remote, &f->key, &sealed));
    assert_ok(sealed_check_key(sealed, BRIEF, NULL));
    assert_ok(sealed_get(sealed, BRIEF, "trunk/1", MIB, &f->bytes, NULL));
    assert_int_equal(f->bytes.size, FRAME + 3);
    assert_string_equal(buffer_text(&f->bytes) + FRAME - 2, "xxend");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        FIXTURE_TEST(any_range_of_any_size_comes_back),
        FIXTURE_TEST(a_read_fetches_only_its_frame),
        FIXTURE_TEST(text_shrinks_and_noise_is_hidden),
        FIXTURE_TEST(any_change_is_noticed),
        FIXTURE_TEST(nothing_passes_in_another_place),
        FIXTURE_TEST(limits_are_refused),
        FIXTURE_TEST(the_passphrase_unlocks_the_key),
        FIXTURE_TEST(a_damaged_key_is_no_wrong_passphrase),
        FIXTURE_TEST(a_saved_key_loads),
        FIXTURE_TEST(format_one_is_read),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
