/* Repeatable random numbers: `struct random random = {seed};`. */
#pragma once

#include "base/bytes.h"

struct random {
    uint64_t state;
};

uint64_t random_next(struct random *random);

/* From 0 to `limit` - 1. */
uint64_t random_below(struct random *random, uint64_t limit);

/* A number that is as likely to be short as long. */
uint64_t random_any_width(struct random *random);

void put_random(struct buffer *buffer, struct random *random, size_t size);
