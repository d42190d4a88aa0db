/* The parts that need no store. */
#include <sys/stat.h>

#include "store/pack/columns.h"
#include "store/pack/known.h"
#include "store/pack/ranges.h"
#include "support/random.h"
#include "support/unit.h"

static void ranges_agree_with_a_bitmap(void **state)
{
    struct random random = {1};
    static bool bits[200000];
    AUTO_RANGES ranges = {0};
    for (size_t round = 0; round < 3; round++) {
        for (size_t i = 0; i < 6000; i++) {
            uint64_t from = random_below(&random, sizeof bits - 20);
            uint64_t length = random_below(&random, 20);
            memset(bits + from, 1, length);
            assert_ok(ranges_add(&ranges, from, from + length));
        }
        ranges_settle(&ranges);
        for (size_t i = 0; i < 2000; i++) {
            uint64_t from = random_below(&random, sizeof bits - 200);
            uint64_t to = from + random_below(&random, 200);
            uint64_t count = 0;
            for (uint64_t at = from; at < to; at++)
                count += bits[at];
            assert_int_equal(ranges_count(&ranges, from, to), count);
        }
    }
}

static bool is_cached(struct frame_cache *cache, uint64_t key)
{
    AUTO_DECODED *decoded = cache_get(cache, key);
    return decoded != NULL;
}

static void the_cache_keeps_what_was_used_last_within_its_limit(void **state)
{
    CLEANUP(cache_free) struct frame_cache cache = cache_of(100 * KIB);
    AUTO_DECODED *held = NULL;
    for (uint64_t key = 1; key <= 50; key++) {
        AUTO_DECODED *decoded = decoded_new();
        memset(buffer_extend(&decoded->bytes, 10 * KIB), (int)key, 10 * KIB);
        cache_offer(&cache, key, decoded);
        held = key == 2 ? TAKE(decoded) : held;
        assert_true(is_cached(&cache, 1));
        assert_true(cache.bytes <= cache.limit);
    }
    assert_true(is_cached(&cache, 50));
    assert_false(is_cached(&cache, 2));
    assert_int_equal(held->bytes.data[0], 2);
}

static void a_full_table_of_chunks_keeps_the_lowest_hashes(void **state)
{
    CLEANUP(known_free) struct known known = {0};
    const uint64_t count = 4000000;
    for (uint64_t i = 1; i <= count; i++)
        assert_ok(known_add(&known, hash_mix(i), i));
    assert_true(known.capacity * sizeof *known.slots <= 32 * MIB);
    size_t low = 0;
    size_t found = 0;
    for (uint64_t i = 1, literal = 0; i <= count; i++) {
        if (hash_mix(i) > UINT64_MAX / 16)
            continue;
        low++;
        found += known_find(&known, hash_mix(i), &literal) && literal == i;
    }
    assert_true(found > low * 99 / 100);
}

static struct timespec any_time(struct random *random)
{
    return (struct timespec){(time_t)random_any_width(random) - 5,
                             (long)random_below(random, 2) * 999999999};
}

static struct fact any_fact(struct random *random, const struct change *change)
{
    struct fact fact = {1 + (enum fact_kind)random_below(random, FACT_SETTING),
                        1 + random_any_width(random) % (INO_LIMIT - 1), slice_text("name"),
                        .inode = {0}};
    if (fact.kind == FACT_INODE) {
        fact.inode = (struct inode){
            .mode = random_below(random, 2) ? S_IFCHR | 04755 : S_IFREG,
            .uid = (uint32_t)random_any_width(random),
            .links = (uint32_t)random_any_width(random),
            .size = random_any_width(random) / 2,
            .device = random_any_width(random),
            .atime = any_time(random),
            .mtime = any_time(random),
            .ctime = any_time(random),
            .version = 1 + random_below(random, change->number),
            .previous = random_below(random, change->number),
            .dropped = random_below(random, 2),
            .folded = random_below(random, 3),
        };
    } else if (fact.kind == FACT_NAME) {
        fact.target = random_any_width(random) / 2;
        fact.type = S_IFDIR;
    } else if (fact.kind == FACT_RANGE) {
        const uint64_t addresses[] = {0, OWN_BLOB, BLOB_ELSEWHERE + 5, random_next(random) / 4};
        fact.piece = (struct piece){random_any_width(random) / 4,
                                    1 + random_below(random, 50),
                                    {addresses[random_below(random, 4)], 100},
                                    (uint32_t)random_below(random, 50)};
    } else if (fact.kind != FACT_LINE) {
        fact.present = random_below(random, 2);
        fact.value = slice_of("value", random_below(random, 6));
    }
    return fact;
}

static void put_any_body(struct buffer *body, struct random *random)
{
    struct change change = {
        .number = 2 + random_any_width(random) % (CHANGE_LIMIT - 2),
        .line = random_below(random, 2),
        .time = (int64_t)random_next(random),
        .made = (int64_t)random_any_width(random),
        .op = (enum op)random_below(random, 256),
        .actor = {(uint32_t)random_below(random, 2), UINT32_MAX, .program = "fifteen letters"},
        .offset = random_any_width(random) / 2,
    };
    put_change(body, &change);
    for (uint64_t left = random_below(random, 5); left; left--) {
        struct fact fact = any_fact(random, &change);
        put_fact(body, &change, &fact);
    }
    if (random_below(random, 10) == 0)
        body->data[random_below(random, body->size)] ^= 0x80;
}

static void any_heads_come_back_exactly(void **state)
{
    struct random random = {2};
    struct columns *columns = columns_new(7);
    AUTO_BUFFER bodies = {0};
    AUTO_BUFFER heads = {0};
    struct head head = {.end = 7};
    const size_t count = 5000;
    for (size_t i = 0; i < count; i++) {
        AUTO_BUFFER body = {0};
        struct record record = {.position = head.end + random_below(&random, 2) * 99};
        if (random_below(&random, 20)) {
            put_any_body(&body, &random);
            record.body_size = (uint32_t)(body.size + random_below(&random, 2));
            record.data_size = 100 + (uint32_t)random_below(&random, 9000);
        }
        head = (struct head){record.position,  record_end(&record),   record.body_size,
                             record.data_size, (uint32_t)bodies.size, (uint32_t)body.size};
        assert_ok(columns_add(columns, head, buffer_slice(&body)));
        put_bytes(&bodies, buffer_slice(&body));
        put_bytes(&heads, slice_of(&head, sizeof head));
    }
    struct slice parts[COLUMN_COUNT + 1];
    assert_ok(columns_parts(columns, parts));
    AUTO_BUFFER content = {0};
    for (size_t i = 0; i < COUNT_OF(parts); i++)
        put_bytes(&content, parts[i]);
    columns_free(columns);

    AUTO_DECODED *decoded = decoded_new();
    assert_ok(columns_decode(buffer_slice(&content), 7, head.end, count, decoded));
    assert_slice_equal(buffer_slice(&decoded->bytes), buffer_slice(&bodies));
    assert_slice_equal(buffer_slice(&decoded->table), buffer_slice(&heads));

    AUTO_DECODED *refused = decoded_new();
    assert_int_equal(columns_decode(buffer_slice(&content), 7, head.end - 1, count, refused), -EIO);
    assert_int_equal(columns_decode(buffer_slice(&content), 7, head.end, count + 1, refused), -EIO);
    assert_int_equal(columns_decode(buffer_slice(&content), 7, head.end, count - 1, refused), -EIO);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(ranges_agree_with_a_bitmap),
        cmocka_unit_test(the_cache_keeps_what_was_used_last_within_its_limit),
        cmocka_unit_test(a_full_table_of_chunks_keeps_the_lowest_hashes),
        cmocka_unit_test(any_heads_come_back_exactly),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
