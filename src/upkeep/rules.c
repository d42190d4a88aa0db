#include "upkeep/rules.h"

#include <inttypes.h>
#include <xxhash.h>

#define RULE_PREFIX "policy/"
#define SCOPE_PATH_LIMIT (4 * KIB)

void rules_free(struct rules *rules)
{
    for (size_t i = 0; i < rules->count; i++)
        free(rules->items[i].bytes);
    free(rules->items);
    *rules = (struct rules){0};
}

int rule_decode(struct slice value, struct rule *rule, struct error *error)
{
    struct decoder decoder = decoder_of(value);
    *rule = (struct rule){.scope = get_scope(&decoder)};
    struct slice text = get_string(&decoder);
    if (decoder.failed || policy_parse(&rule->policy, text, NULL) < 0)
        return error_set(error, -EBADMSG,
                         "the volume has a policy that this version of yore cannot read, so "
                         "nothing is dropped; use the version that set it");
    return 0;
}

/* Adds a copy of the rule in its place, whose index is `*at`. */
static int insert(struct rules *rules, struct rule rule, size_t *at)
{
    struct scope given = rule.scope;
    AUTO_FREE uint8_t *bytes = malloc(given.path.size + given.glob.size + 1);
    TRY(bytes ? array_push(rules, rule) : -ENOMEM);
    slice_copy(bytes, given.path);
    slice_copy(bytes + given.path.size, given.glob);
    rule.scope.path.data = bytes;
    rule.scope.glob.data = bytes + given.path.size;
    rule.bytes = TAKE(bytes);
    for (*at = rules->count - 1; *at && scope_compare(&rules->items[*at - 1].scope, &given) > 0;
         --*at)
        rules->items[*at] = rules->items[*at - 1];
    rules->items[*at] = rule;
    return 0;
}

struct loading {
    struct rules *rules;
    struct error *error;
};

static int load_rule(void *context, struct slice name, struct slice value)
{
    const struct loading *loading = context;
    struct rule rule;
    size_t at = 0;
    TRY(rule_decode(value, &rule, loading->error));
    return insert(loading->rules, rule, &at);
}

int rules_load(struct reader *reader, struct rules *rules, struct error *error)
{
    rules_free(rules);
    return view_settings(view_of(reader, MAIN_LINE, PRESENT), slice_text(RULE_PREFIX), load_rule,
                         &(struct loading){rules, error});
}

static int add_empty(struct rules *rules, const struct scope *scope, size_t *at,
                     struct error *error)
{
    if (scope->glob.size && !glob_is_valid(scope->glob))
        return error_set(error, -EINVAL,
                         "a glob has at most %d bytes, and no empty name, '.' or '..'", GLOB_LIMIT);
    if (scope->path.size > SCOPE_PATH_LIMIT)
        return error_set(error, -ENAMETOOLONG, "the path of a rule has at most %zu bytes",
                         SCOPE_PATH_LIMIT);
    if (rules->count >= RULE_LIMIT)
        return error_set(error, -E2BIG, "a volume has at most %d rules; use a glob for several",
                         RULE_LIMIT);
    return insert(rules, (struct rule){.scope = *scope}, at);
}

int rules_amend(struct rules *rules, const struct scope *scope, struct slice text,
                const struct rule **rule, struct error *error)
{
    size_t at = 0;
    while (at < rules->count && scope_compare(&rules->items[at].scope, scope) != 0)
        at++;
    if (at == rules->count)
        TRY(add_empty(rules, scope, &at, error));
    struct policy *policy = &rules->items[at].policy;
    *rule = &rules->items[at];
    TRY(policy_parse(policy, text, error));
    if (policy_value(policy, POLICY_SNAPSHOT_EVERY) > 0 && scope->glob.size)
        return error_set(error, -EINVAL,
                         "a snapshot is of one file or tree, so snapshot-every takes no --match");
    return 0;
}

int edit_rule(struct edit *edit, const struct rule *rule)
{
    AUTO_BUFFER name = {0};
    AUTO_BUFFER text = {0};
    AUTO_BUFFER value = {0};
    put_scope(&value, &rule->scope);
    TRY(buffer_status(&value));
    XXH128_hash_t hash = XXH3_128bits(value.data, value.size);
    put_format(&name, RULE_PREFIX "%016" PRIx64 "%016" PRIx64, hash.high64, hash.low64);
    put_policy(&text, &rule->policy);
    put_string(&value, buffer_slice(&text));
    if (name.failed || text.failed || value.failed)
        return -ENOMEM;
    struct slice bytes = buffer_slice(&value);
    edit_setting(edit, buffer_slice(&name), rule->policy.given ? &bytes : NULL);
    return 0;
}

bool setting_is_rule(struct slice name)
{
    return slice_starts(name, slice_text(RULE_PREFIX));
}

struct ruling rules_for(const struct rules *rules, struct slice path)
{
    struct ruling ruling = {0};
    for (size_t i = 0; i < rules->count; i++) {
        const struct rule *rule = &rules->items[i];
        if (!scope_holds(&rule->scope, path))
            continue;
        policy_overlay(&ruling.policy, &rule->policy);
        for (enum policy_key key = 0; key < POLICY_KEYS; key++)
            ruling.sources[key] = policy_gives(&rule->policy, key) ? i : ruling.sources[key];
    }
    return ruling;
}

struct policy rules_within(const struct rules *rules, const struct rule *rule)
{
    struct policy policy = rules_for(rules, rule->scope.path).policy;
    policy_overlay(&policy, &rule->policy);
    return policy;
}

bool rules_drop(const struct rules *rules)
{
    bool drops = false;
    for (size_t i = 0; i < rules->count; i++)
        drops |= policy_drops(&rules->items[i].policy);
    return drops;
}
