/* What a policy can say, and the KEY=VALUE text in which it is typed, shown and stored. */
#pragma once

#include "base/bytes.h"
#include "base/error.h"

enum policy_key {
    POLICY_MIN_AGE,
    POLICY_MAX_AGE,
    POLICY_MIN_VERSIONS,
    POLICY_MAX_VERSIONS,
    POLICY_MAX_SIZE,
    POLICY_THIN,
    POLICY_HISTORY,
    POLICY_SNAPSHOT_EVERY,
    POLICY_KEYS,
};

#define POLICY_OFF INT64_C(-1)
#define THIN_STEP_LIMIT 8

enum {
    EVERY_WRITE = -1,
    EVERY_VERSION = 0,
};

/* Each step keeps part of what the one before it does. */
struct thin_step {
    int64_t every; /* one of the two above, or the time between kept moments */
    int64_t from;  /* the age at which it takes over; 0 for the first */
};

struct thin {
    size_t count;
    struct thin_step steps[THIN_STEP_LIMIT];
};

/* Every write for a day, every version for a week, hourly for a month, daily for a year, weekly. */
extern const struct thin thin_default;

/* All zeroes says nothing. */
struct policy {
    unsigned given;              /* a bit for each key */
    int64_t values[POLICY_KEYS]; /* POLICY_OFF, or nanoseconds, a count, bytes, or 1 for on */
    struct thin thin;
};

static inline bool policy_gives(const struct policy *policy, enum policy_key key)
{
    return policy->given >> key & 1;
}

/* POLICY_OFF also for a key that is not given. */
static inline int64_t policy_value(const struct policy *policy, enum policy_key key)
{
    return policy_gives(policy, key) ? policy->values[key] : POLICY_OFF;
}

static inline bool policy_keeps_history(const struct policy *policy)
{
    return !policy_gives(policy, POLICY_HISTORY) || policy->values[POLICY_HISTORY] != POLICY_OFF;
}

/* Whether the policy can drop anything. */
bool policy_drops(const struct policy *policy);

/* Takes over the keys that `over` gives. */
void policy_overlay(struct policy *policy, const struct policy *over);

/*
 * Applies KEY=VALUE words that are separated by spaces. `KEY=` takes the key out, and `thin` is
 * `thin=on`. -EINVAL, with the reason, leaves the policy as it was.
 */
int policy_parse(struct policy *policy, struct slice text, struct error *error);

const char *policy_key_name(enum policy_key key);

/* These append text that policy_parse reads back. */
void put_policy_value(struct buffer *text, const struct policy *policy, enum policy_key key);
void put_policy(struct buffer *text, const struct policy *policy);
