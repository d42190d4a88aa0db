/* The ledger against a table of every byte. */
#include <ftw.h>
#include <stdio.h>

#include "support/random.h"
#include "support/unit.h"
#include "sync/ledger.h"

#define BLOBS 4
#define BLOB_SIZE 300

struct home {
    uint64_t object;
    uint32_t offset;
};

static struct blob blob_of(uint64_t index)
{
    return (struct blob){1 + index * 600 * KIB, BLOB_SIZE};
}

static void assert_knows(struct ledger *ledger, struct home homes[BLOBS][BLOB_SIZE])
{
    for (uint64_t blob = 0; blob < BLOBS; blob++) {
        for (uint32_t skip = 0; skip < BLOB_SIZE; skip++) {
            struct span span = {blob_of(blob), skip, .length = BLOB_SIZE - skip};
            int known = ledger_find(ledger, BY_BLOB, &span);
            assert_in_range(span.length, 1, BLOB_SIZE - skip);
            for (uint32_t i = 0; i < span.length; i++) {
                assert_int_equal(homes[blob][skip + i].object, known ? span.object : 0);
                assert_int_equal(homes[blob][skip + i].offset, known ? span.offset + i : 0);
            }
            struct span back = {.length = 1, .object = span.object, .offset = span.offset};
            assert_int_equal(ledger_find(ledger, BY_OBJECT, &back), known);
            assert_true(!known || (back.blob.address == span.blob.address && back.skip == skip &&
                                   back.blob.size == BLOB_SIZE));
        }
    }
}

static int remove_one(const char *path, const struct stat *status, int kind, struct FTW *walk)
{
    return remove(path);
}

static void the_newest_span_wins(void **unused)
{
    char folder[] = "/tmp/yore-ledger-XXXXXX";
    struct store *store = NULL;
    assert_non_null(mkdtemp(folder));
    assert_ok(store_open(folder, &(struct store_options){.create = true}, &store, NULL));
    struct random random = {7};
    struct home homes[BLOBS][BLOB_SIZE] = {0};
    for (uint64_t object = 1; object < 80; object++) {
        AUTO_LEDGER ledger = {.store = store};
        assert_knows(&ledger, homes);
        uint64_t blob = random_below(&random, BLOBS);
        uint32_t skip = (uint32_t)random_below(&random, BLOB_SIZE);
        uint32_t length = 1 + (uint32_t)random_below(&random, min_u64(BLOB_SIZE - skip, 80));
        assert_ok(
            ledger_add(&ledger, (struct span){blob_of(blob), skip, length, object, 5, false}));
        for (uint32_t i = 0; i < length; i++)
            homes[blob][skip + i] = (struct home){object, 5 + i};
        assert_knows(&ledger, homes);
        assert_ok(ledger_save(&ledger, object));
    }
    assert_ok(store_close(store));
    assert_ok(nftw(folder, remove_one, 8, FTW_DEPTH | FTW_PHYS));
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(the_newest_span_wins)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
