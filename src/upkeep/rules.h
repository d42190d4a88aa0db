/* A volume's rules. Each gives a policy to a scope, and is a setting; see docs/retention.md. */
#pragma once

#include "store/edit.h"
#include "upkeep/policy.h"
#include "volume/scope.h"

#define RULE_LIMIT 256

struct rule {
    struct scope scope;
    struct policy policy;
    void *bytes; /* which the scope lies in */
};

/* In the order of scope_compare. All zeroes is none. */
struct rules ARRAY(struct rule);

#define AUTO_RULES CLEANUP(rules_free) struct rules

void rules_free(struct rules *rules);

/* -EBADMSG, with the reason, if any rule cannot be read: the one that is missing might protect. */
int rules_load(struct reader *reader, struct rules *rules, struct error *error);

/* Applies `text`, as policy_parse does, to the rule of that scope, making it if need be. */
int rules_amend(struct rules *rules, const struct scope *scope, struct slice text,
                const struct rule **rule, struct error *error);

/* States the rule, or removes it if its policy says nothing. */
int edit_rule(struct edit *edit, const struct rule *rule);

bool setting_is_rule(struct slice name);

/* The policy of one path. Each key comes from the last rule that holds the path and gives it. */
struct ruling {
    struct policy policy;
    size_t sources[POLICY_KEYS]; /* indexes of rules */
};

struct ruling rules_for(const struct rules *rules, struct slice path);

/* The policy of a path that has the rule's scope and no narrower one. */
struct policy rules_within(const struct rules *rules, const struct rule *rule);

bool rules_drop(const struct rules *rules);

/* Reads a setting's value. The rule's scope borrows from `value`. */
int rule_decode(struct slice value, struct rule *rule, struct error *error);
