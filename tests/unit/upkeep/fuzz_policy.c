/* Policies as they are typed and as they are stored, and the globs of their rules. */
#include <assert.h>

#include "upkeep/rules.h"

static void check_round_trip(const struct policy *policy)
{
    AUTO_BUFFER text = {0};
    AUTO_BUFFER again = {0};
    struct policy parsed = {0};
    put_policy(&text, policy);
    int result = policy_parse(&parsed, buffer_slice(&text), NULL);
    put_policy(&again, &parsed);
    assert(result == 0 && slice_equal(buffer_slice(&text), buffer_slice(&again)));
    for (enum policy_key key = 0; key < POLICY_KEYS; key++)
        assert(policy_value(&parsed, key) == policy_value(policy, key));
}

static void check_text(struct slice text)
{
    struct policy policy = {0};
    struct error error = {0};
    if (policy_parse(&policy, text, &error) == 0)
        check_round_trip(&policy);
    else
        assert(policy.given == 0 && error.text[0]);
}

/* The second half serves as a path. Whatever holds a directory holds all below it. */
static void check_rule(struct slice value)
{
    struct rule rule;
    if (rule_decode(value, &rule, NULL) < 0)
        return;
    check_round_trip(&rule.policy);
    AUTO_BUFFER path = {0};
    put_bytes(&path, rule.scope.path);
    put_bytes(&path, slice_of("/", rule.scope.path.size > 0));
    put_bytes(&path, slice_after(value, value.size / 2));
    bool held = scope_holds(&rule.scope, buffer_slice(&path));
    put_format(&path, "/below");
    assert(!held || scope_holds(&rule.scope, buffer_slice(&path)));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    AUTO_BUFFER steps = {0};
    put_format(&steps, "thin=");
    put_bytes(&steps, slice_of(data, size));
    check_text(slice_of(data, size));
    check_text(buffer_slice(&steps));
    check_rule(slice_of(data, size));
    return 0;
}
