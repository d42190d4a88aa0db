/* Guessing which word a mistyped one was meant to be. */
#pragma once

#include "base/bytes.h"

/* Set `typed`, consider every known word, then read `best`. */
struct suggestion {
    struct slice typed;
    const char *best; /* NULL if no word is close */
    size_t distance;
};

void suggestion_consider(struct suggestion *suggestion, const char *word);
