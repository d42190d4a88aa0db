/*
 * How far history has been thinned, so that a time can resolve to a moment that was kept. It is one
 * setting; docs/retention.md gives its bytes.
 */
#pragma once

#include "base/array.h"
#include "store/view.h"
#include "volume/scope.h"

#define THINNED_SETTING slice_text("thinned")
#define THINNED_SPAN_LIMIT 16

/* Before `until`, the moments kept are those that were the present at each multiple of `every`. */
struct thinned_span {
    int64_t every; /* 0 where the end of every version was kept */
    uint64_t until;
};

struct thinning {
    struct scope scope;
    size_t count; /* 0 for a scope that is an exception to the ones before it */
    struct thinned_span spans[THINNED_SPAN_LIMIT];
};

struct thinnings ARRAY(struct thinning);

/* In the order of scope_compare. They borrow from the reader. */
int thinnings_load(struct reader *reader, struct thinnings *thinnings);
void put_thinnings(struct buffer *value, const struct thinnings *thinnings);

/* Moves `view`, which was the present at `time`, back to the moment that was kept for `path`. */
int thinned_settle(struct slice path, int64_t time, struct view *view);
