#include "store/pack/ranges.h"

#include <assert.h>

#include "base/bytes.h"

#define UNSETTLED_ALLOWANCE 4096

void ranges_free(struct ranges *ranges)
{
    free(ranges->all.items);
    *ranges = (struct ranges){0};
}

static int by_start(const void *a, const void *b)
{
    return compare_u64(((const struct range *)a)->from, ((const struct range *)b)->from);
}

void ranges_settle(struct ranges *ranges)
{
    if (ranges->settled == ranges->all.count)
        return;
    array_sort(&ranges->all, by_start);
    struct range *items = ranges->all.items;
    size_t count = 1;
    for (size_t i = 1; i < ranges->all.count; i++) {
        if (items[i].from <= items[count - 1].to)
            items[count - 1].to = max_u64(items[count - 1].to, items[i].to);
        else
            items[count++] = items[i];
    }
    ranges->settled = ranges->all.count = count;
}

int ranges_add(struct ranges *ranges, uint64_t from, uint64_t to)
{
    if (from >= to)
        return 0;
    size_t count = ranges->all.count;
    struct range last = count ? ranges->all.items[count - 1] : (struct range){0};
    if (count && from >= last.from && from <= last.to) {
        ranges->all.items[count - 1].to = max_u64(last.to, to);
        return 0;
    }
    bool in_order = ranges->settled == count && from >= last.to;
    TRY(array_push(&ranges->all, (struct range){from, to}));
    ranges->settled += in_order;
    if (ranges->all.count > 2 * ranges->settled + UNSETTLED_ALLOWANCE)
        ranges_settle(ranges);
    return 0;
}

bool ranges_take(const struct ranges *ranges, struct range *rest, struct range *part)
{
    *part = *rest;
    if (ranges) {
        assert(ranges->settled == ranges->all.count);
        size_t at = FIRST_WHERE(i, ranges->all.count, ranges->all.items[i].to > rest->from);
        if (at == ranges->all.count)
            return false;
        part->from = max_u64(rest->from, ranges->all.items[at].from);
        part->to = min_u64(rest->to, ranges->all.items[at].to);
    }
    rest->from = part->to;
    return part->from < part->to;
}

uint64_t ranges_count(const struct ranges *ranges, uint64_t from, uint64_t to)
{
    uint64_t count = 0;
    for (struct range rest = {from, to}, part; ranges_take(ranges, &rest, &part);)
        count += part.to - part.from;
    return count;
}
