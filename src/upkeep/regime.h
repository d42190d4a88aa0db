/* A policy whose ages have been turned into moments, and what it says of one state. */
#pragma once

#include "upkeep/cull.h"

struct regime {
    struct policy policy;
    size_t size_rule; /* the rule whose max-size it counts against */
    /* A state has reached an age if it was replaced by the moment. */
    uint64_t min_age;
    uint64_t max_age;
    uint64_t thin[THIN_STEP_LIMIT];
    struct regime *next;
};

/* The first two are borrowed, and the rest starts as all zeroes. */
struct regimes {
    struct cull *cull;
    const struct pruning *pruning;
    struct regime *first;
    struct ranges version_ends; /* the moments at which a version of anything was complete */
};

void regimes_free(struct regimes *regimes);

int regimes_find(struct regimes *regimes, const struct policy *policy, size_t size_rule,
                 const struct regime **regime);

/* Which maximum a state that was replaced at `end` breaks, apart from those that count. */
enum reason regime_judge(const struct regimes *regimes, const struct regime *regime,
                         const struct state *state, uint64_t end);

/* The moment by which the regime keeps no more than a few states. */
uint64_t regime_reach(const struct regime *regime);
