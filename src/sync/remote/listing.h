/* One page of a listing. */
#pragma once

#include "base/array.h"
#include "base/bytes.h"

struct listed {
    char *name;
    uint64_t size;
};

/* All zeroes is an empty last page. */
struct listing {
    struct ARRAY(struct listed) objects;
    struct buffer token; /* asks for the next page; empty on the last */
};

#define AUTO_LISTING CLEANUP(listing_free) struct listing

void listing_free(struct listing *listing);

/* Leaves out what has no valid name, so that no such name ever reaches a caller. */
int listing_add(struct listing *listing, struct slice name, uint64_t size);

void listing_sort(struct listing *listing);
