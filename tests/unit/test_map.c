#include "base/map.h"

#include "support/random.h"
#include "support/unit.h"

#define KEY_LIMIT 500

/* In the model, 0 stands for an absent key. */
static void assert_matches(const struct map *map, const uint64_t model[KEY_LIMIT])
{
    size_t present = 0;
    for (uint64_t key = 1; key < KEY_LIMIT; key++) {
        const struct map_slot *slot = map_find(map, key);
        assert_int_equal(slot ? slot->number : 0, model[key]);
        present += model[key] != 0;
    }
    size_t visited = 0;
    for (const struct map_slot *slot = NULL; (slot = map_next(map, slot)); visited++)
        assert_int_equal(slot->number, model[slot->key]);
    assert_int_equal(visited, present);
    assert_int_equal(map->count, present);
}

static void random_changes_match_an_array(void **state)
{
    for (uint64_t seed = 0; seed < 50; seed++) {
        struct random random = {seed};
        uint64_t keys = 1 + random_below(&random, KEY_LIMIT - 1);
        uint64_t model[KEY_LIMIT] = {0};
        AUTO_MAP map = {0};
        for (uint64_t step = 1; step <= 3000; step++) {
            uint64_t key = 1 + random_below(&random, keys);
            model[key] = random_below(&random, 3) ? step : 0;
            if (model[key])
                assert_ok(map_put_number(&map, key, step));
            else
                map_remove(&map, key);
            if (step % 20 == 0)
                assert_matches(&map, model);
        }
    }
}

static void an_empty_map_holds_nothing(void **state)
{
    struct map map = {0};
    map_remove(&map, 1);
    assert_null(map_find(&map, 1));
    assert_null(map_pointer(&map, 1));
    assert_null(map_next(&map, NULL));
}

static void pointers_are_kept_and_freed(void **state)
{
    struct map map = {0};
    char *value = strdup("value");
    assert_ok(map_put_pointer(&map, UINT64_MAX, value));
    assert_ptr_equal(map_pointer(&map, UINT64_MAX), value);
    map_free_pointers(&map);
    assert_null(map_pointer(&map, UINT64_MAX));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(random_changes_match_an_array),
        cmocka_unit_test(an_empty_map_holds_nothing),
        cmocka_unit_test(pointers_are_kept_and_freed),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
