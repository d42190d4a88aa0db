#include "upkeep/policy.h"

#include <inttypes.h>

#include "base/clock.h"

#define MINUTE (60 * SECOND)
#define HOUR (60 * MINUTE)
#define DAY (24 * HOUR)
#define WEEK (7 * DAY)
#define MONTH (30 * DAY)
#define YEAR (365 * DAY)
#define AMOUNT_LIMIT (100 * YEAR) /* of any kind; sums of two stay in range */
#define QUOTED_LIMIT 80

const struct thin thin_default = {
    5, {{EVERY_WRITE, 0}, {EVERY_VERSION, DAY}, {HOUR, WEEK}, {DAY, MONTH}, {WEEK, YEAR}}};

/* A list of units ends with a NULL name. Amounts are written in the first that divides them. */
struct unit {
    const char *name;
    int64_t size;
};

static const struct unit durations[] = {
    {"y", YEAR},     {"w", WEEK},   {"d", DAY},    {"h", HOUR},
    {"min", MINUTE}, {"s", SECOND}, {"mo", MONTH}, {0},
};

static const struct unit sizes[] = {
    {"TiB", INT64_C(1) << 40},
    {"GiB", 1 << 30},
    {"MiB", 1 << 20},
    {"KiB", 1 << 10},
    {"B", 1},
    {"T", INT64_C(1) << 40},
    {"G", 1 << 30},
    {"M", 1 << 20},
    {"K", 1 << 10},
    {"k", 1 << 10},
    {"TB", INT64_C(1000000000000)},
    {"GB", 1000000000},
    {"MB", 1000000},
    {"KB", 1000},
    {"kB", 1000},
    {"", 1},
    {0},
};

static const struct unit counts[] = {{"", 1}, {0}};

#define DURATION_HINT "a whole number of s, min, h, d, w, mo or y, such as 30d, or off"
#define COUNT_HINT "a number of old versions, or off"

static const struct {
    const char *name;
    const struct unit *units; /* NULL for on or off */
    const char *hint;
} keys[POLICY_KEYS] = {
    [POLICY_MIN_AGE] = {"min-age", durations, DURATION_HINT},
    [POLICY_MAX_AGE] = {"max-age", durations, DURATION_HINT},
    [POLICY_MIN_VERSIONS] = {"min-versions", counts, COUNT_HINT},
    [POLICY_MAX_VERSIONS] = {"max-versions", counts, COUNT_HINT},
    [POLICY_MAX_SIZE] = {"max-size", sizes, "a whole number of bytes such as 500M or 2G, or off"},
    [POLICY_THIN] = {"thin", NULL,
                     "on, off, or up to 8 steps such as write:1d,version:1w,1h:30d,1d:1y,1w: each "
                     "a multiple of the one before and up to a greater age, the last with no age"},
    [POLICY_HISTORY] = {"history", NULL, "on or off"},
    [POLICY_SNAPSHOT_EVERY] = {"snapshot-every", durations, DURATION_HINT ", and not 0"},
};

const char *policy_key_name(enum policy_key key)
{
    return keys[key].name;
}

bool policy_drops(const struct policy *policy)
{
    return !policy_keeps_history(policy) || policy_value(policy, POLICY_MAX_AGE) >= 0 ||
           policy_value(policy, POLICY_MAX_VERSIONS) >= 0 ||
           policy_value(policy, POLICY_MAX_SIZE) >= 0 || policy_value(policy, POLICY_THIN) >= 0;
}

void policy_overlay(struct policy *policy, const struct policy *over)
{
    for (enum policy_key key = 0; key < POLICY_KEYS; key++)
        policy->values[key] = (policy_gives(over, key) ? over : policy)->values[key];
    if (policy_gives(over, POLICY_THIN))
        policy->thin = over->thin;
    policy->given |= over->given;
}

/* Takes off what stands before the first separator, and that too. False if there is none. */
static bool split(struct slice *text, char separator, struct slice *first)
{
    const uint8_t *found = text->size ? memchr(text->data, separator, text->size) : NULL;
    *first = slice_of(text->data, found ? (size_t)(found - text->data) : text->size);
    *text = slice_after(*text, first->size + (found != NULL));
    return found;
}

static bool parse_amount(struct slice text, const struct unit *units, int64_t *amount)
{
    size_t digits = 0;
    for (*amount = 0; digits < text.size && text.data[digits] >= '0' && text.data[digits] <= '9';
         digits++) {
        if (*amount > AMOUNT_LIMIT / 10)
            return false;
        *amount = *amount * 10 + (text.data[digits] - '0');
    }
    for (const struct unit *unit = units; digits && unit->name; unit++) {
        if (slice_is(slice_after(text, digits), unit->name) &&
            *amount <= AMOUNT_LIMIT / unit->size) {
            *amount *= unit->size;
            return true;
        }
    }
    return slice_is(text, "0");
}

static bool parse_every(struct slice text, int64_t *every)
{
    *every = slice_is(text, "write") ? EVERY_WRITE : EVERY_VERSION;
    return slice_is(text, "write") || slice_is(text, "version") ||
           (parse_amount(text, durations, every) && *every > 0);
}

static bool may_follow(struct thin_step before, struct thin_step step)
{
    return step.from > before.from && step.every > before.every &&
           (before.every <= 0 || step.every % before.every == 0);
}

static bool parse_thin(struct slice text, struct thin *thin)
{
    *thin = (struct thin){0};
    struct thin_step step = {0};
    for (bool more = true; more;) {
        struct slice age;
        struct slice every;
        more = split(&text, ',', &age);
        if (split(&age, ':', &every) != more || thin->count == THIN_STEP_LIMIT ||
            !parse_every(every, &step.every) ||
            (thin->count && !may_follow(thin->steps[thin->count - 1], step)))
            return false;
        thin->steps[thin->count++] = step;
        if (more && !parse_amount(age, durations, &step.from))
            return false;
    }
    return true;
}

static bool parse_value(struct policy *policy, enum policy_key key, struct slice text)
{
    int64_t *value = &policy->values[key];
    *value = slice_is(text, "off") ? POLICY_OFF : 1;
    if (key == POLICY_THIN)
        policy->thin = *value == POLICY_OFF ? (struct thin){0} : thin_default;
    if (*value == POLICY_OFF)
        return true;
    if (keys[key].units)
        return parse_amount(text, keys[key].units, value) &&
               (*value || key != POLICY_SNAPSHOT_EVERY);
    return slice_is(text, "on") || (key == POLICY_THIN && parse_thin(text, &policy->thin));
}

static int quoted_size(struct slice text)
{
    return (int)min_u64(text.size, QUOTED_LIMIT);
}

static int parse_word(struct policy *policy, struct slice word, struct error *error)
{
    struct slice name;
    struct slice value = word;
    bool has_value = split(&value, '=', &name);
    enum policy_key key = 0;
    while (key < POLICY_KEYS && !slice_is(name, keys[key].name))
        key++;
    if (key == POLICY_KEYS)
        return error_set(error, -EINVAL,
                         "'%.*s' is not a policy; use min-age, max-age, min-versions, "
                         "max-versions, max-size, thin, history or snapshot-every",
                         quoted_size(name), name.data);
    if (has_value && value.size == 0) {
        policy->given &= ~(1U << key);
        return 0;
    }
    policy->given |= 1U << key;
    if (!parse_value(policy, key, !has_value && key == POLICY_THIN ? slice_text("on") : value))
        return error_set(error, -EINVAL, "'%.*s' is not valid; %s= takes %s", quoted_size(word),
                         word.data, keys[key].name, keys[key].hint);
    return 0;
}

int policy_parse(struct policy *policy, struct slice text, struct error *error)
{
    struct policy parsed = *policy;
    while (text.size) {
        struct slice word;
        split(&text, ' ', &word);
        TRY(word.size ? parse_word(&parsed, word, error) : 0);
    }
    *policy = parsed;
    return 0;
}

static void put_amount(struct buffer *text, int64_t amount, const struct unit *unit)
{
    while (amount % unit->size)
        unit++;
    put_format(text, "%" PRId64 "%s", amount / unit->size, amount ? unit->name : "");
}

static void put_thin(struct buffer *text, const struct thin *thin)
{
    for (size_t i = 0; i < thin->count; i++) {
        if (i) {
            put_u8(text, ':');
            put_amount(text, thin->steps[i].from, durations);
            put_u8(text, ',');
        }
        if (thin->steps[i].every > 0)
            put_amount(text, thin->steps[i].every, durations);
        else
            put_format(text, thin->steps[i].every == EVERY_WRITE ? "write" : "version");
    }
}

void put_policy_value(struct buffer *text, const struct policy *policy, enum policy_key key)
{
    int64_t value = policy_value(policy, key);
    if (value != POLICY_OFF && key == POLICY_THIN)
        put_thin(text, &policy->thin);
    else if (value != POLICY_OFF && keys[key].units)
        put_amount(text, value, keys[key].units);
    else
        put_format(text, value == POLICY_OFF ? "off" : "on");
}

void put_policy(struct buffer *text, const struct policy *policy)
{
    const char *space = "";
    for (enum policy_key key = 0; key < POLICY_KEYS; key++) {
        if (policy_gives(policy, key)) {
            put_format(text, "%s%s=", space, keys[key].name);
            put_policy_value(text, policy, key);
            space = " ";
        }
    }
}
