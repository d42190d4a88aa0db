#include "upkeep/rules.h"

#include "base/clock.h"
#include "support/unit.h"

static void values_are_read_and_written_in_one_form(void **state)
{
    static const char *const cases[][2] = {
        {"max-age=48h min-age=90min", "min-age=90min max-age=2d"},
        {"max-age=1mo", "max-age=30d"},
        {"max-age=0 max-size=0s", NULL},
        {"max-size=2048M", "max-size=2GiB"},
        {"max-size=1kB max-versions=0", "max-versions=0 max-size=1000B"},
        {"thin", "thin=write:1d,version:1w,1h:30d,1d:1y,1w"},
        {"thin=10min:1d,6h", "thin=10min:1d,6h"},
        {"thin thin= history=off", "history=off"},
        {"max-age=off snapshot-every=60s", "max-age=off snapshot-every=1min"},
        {"max-age=100y", "max-age=100y"},
        {"max-age=101y", NULL},
        {"max-versions=99999999999999999999", NULL},
        {"max-age=5", NULL},
        {"max-age=-1d", NULL},
        {"max-age", NULL},
        {"history=no", NULL},
        {"snapshot-every=0", NULL},
        {"thin=1h:1d", NULL},
        {"thin=1h:1d,", NULL},
        {"thin=2h:1d,3h", NULL},
        {"thin=1h:1w,1d:1d,1w", NULL},
        {"thin=version:1d,write", NULL},
        {"thin=1s:1s,2s:2s,4s:3s,8s:4s,16s:5s,32s:6s,64s:7s,128s:8s,256s", NULL},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct policy policy = {0};
        AUTO_BUFFER text = {0};
        assert_int_equal(policy_parse(&policy, slice_text(cases[i][0]), NULL),
                         cases[i][1] ? 0 : -EINVAL);
        put_policy(&text, &policy);
        assert_string_equal(buffer_text(&text), cases[i][1] ?: "");
    }
}

static void globs_match_as_in_ignore_files(void **state)
{
    static const struct {
        const char *top, *glob, *path;
        bool held;
    } cases[] = {
        {"", "", "", true},
        {"a", "", "ab", false},
        {"", "*", "", false},
        {"", "*.o", "x/y/z.o", true},
        {"", "*.o", "x/z.oo", false},
        {"", "build/", "x/build/y", true},
        {"", "/build", "x/build", false},
        {"src", "/build", "src/build/y", true},
        {"src", "src", "src/x", false},
        {"", "a/*.o", "a/b/c.o", false},
        {"", "a/b", "x/a/b", false},
        {"", "**/a/b", "a/a/b", true},
        {"", "a/**/b", "a/b", true},
        {"", "a/**/b/**/c", "a/x/b/y/b/c/d", true},
        {"", "a/**", "a", false},
        {"", "a/**", "a/x/y", true},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct scope scope = {slice_text(cases[i].top), slice_text(cases[i].glob)};
        assert_int_equal(scope_holds(&scope, slice_text(cases[i].path)), cases[i].held);
    }
}

static void amend(struct rules *rules, const char *path, const char *glob, const char *text)
{
    const struct rule *rule = NULL;
    assert_ok(rules_amend(rules, &(struct scope){slice_text(path), slice_text(glob)},
                          slice_text(text), &rule, NULL));
}

static void each_key_comes_from_the_narrowest_rule_that_gives_it(void **state)
{
    AUTO_RULES rules = {0};
    amend(&rules, "a/b", "", "max-versions=3");
    amend(&rules, "", "*.log", "max-versions=2 max-age=off");
    amend(&rules, "", "", "max-versions=1 max-age=1s min-age=1s");
    struct policy policy = rules_for(&rules, slice_text("a/b/x.log")).policy;
    assert_int_equal(policy_value(&policy, POLICY_MAX_VERSIONS), 3);
    assert_int_equal(policy_value(&policy, POLICY_MAX_AGE), POLICY_OFF);
    assert_int_equal(policy_value(&policy, POLICY_MIN_AGE), SECOND);
}

static void a_rule_with_an_unknown_key_is_refused_whole(void **state)
{
    AUTO_BUFFER value = {0};
    struct rule rule;
    put_scope(&value, &(struct scope){0});
    put_string(&value, slice_text("max-age=1d keep-if-tagged=on"));
    assert_int_equal(rule_decode(buffer_slice(&value), &rule, NULL), -EBADMSG);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(values_are_read_and_written_in_one_form),
        cmocka_unit_test(globs_match_as_in_ignore_files),
        cmocka_unit_test(each_key_comes_from_the_narrowest_rule_that_gives_it),
        cmocka_unit_test(a_rule_with_an_unknown_key_is_refused_whole),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
