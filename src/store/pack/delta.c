#include "store/pack/delta.h"

#define WINDOW_LIMIT (16 * MIB)
#define WINDOW_KEPT (8 * MIB)
#define MARK_BITS 19
#define MARK_REACH 32 /* the bytes that a mark's hash covers */
#define MARK_RARITY 5 /* one position in 2^5 is a mark */
#define SHORTEST_MATCH 48
#define SHORTEST_MEAN_EXTENT 16

/*
 * Each edit adds extents to every later version, so their sum grows as the square of the versions.
 * Storing a version whole starts afresh, and pays once there have been more extents than it has
 * bytes: both compress, extents somewhat better.
 */
#define DEBT_ALLOWANCE 4096

/* It also starts afresh before one version can be spread over many times its size of literals. */
#define SPREAD_ALLOWANCE MIB
#define SPREAD_FACTOR 3

int delta_open(struct delta *delta, struct dedupe *dedupe)
{
    *delta = (struct delta){.dedupe = dedupe};
    delta->marks = calloc((size_t)1 << MARK_BITS, sizeof *delta->marks);
    return delta->marks ? 0 : -ENOMEM;
}

void delta_free(struct delta *delta)
{
    buffer_free(&delta->window);
    free(delta->extents.items);
    free(delta->marks);
}

static size_t seek(const struct extents *extents, uint64_t position)
{
    return FIRST_WHERE(i, extents->count,
                       extents->items[i].key + extents->items[i].length > position);
}

/* The last extent always stays, because it says where the next begins. Marks are left to go stale.
 */
static void keep_last(struct delta *delta, size_t size)
{
    size_t gone = delta->window.size - size;
    if (gone == 0)
        return;
    memmove(delta->window.data, delta->window.data + gone, size);
    delta->window.size = size;
    delta->start += gone;
    delta->marked = max_u64(delta->marked, delta->start);
    struct extents *extents = &delta->extents;
    size_t first = min_u64(seek(extents, delta->start), extents->count - 1);
    extents->count -= first;
    memmove(extents->items, extents->items + first, extents->count * sizeof *extents->items);
}

static void start_afresh(struct delta *delta, size_t kept)
{
    keep_last(delta, kept);
    delta->debt = 0;
    delta->literals = dedupe_address(delta->dedupe);
}

void delta_reset(struct delta *delta)
{
    start_afresh(delta, 0);
    delta->largest = 0;
}

int delta_extend(struct delta *delta, size_t size, uint8_t **bytes)
{
    if (delta->window.size + size > WINDOW_LIMIT)
        keep_last(delta, WINDOW_KEPT);
    *bytes = buffer_extend(&delta->window, size);
    return *bytes ? 0 : -ENOMEM;
}

int delta_add_known(struct delta *delta, uint64_t literal, uint64_t length)
{
    return extents_append(&delta->extents, literal, length);
}

struct extent delta_extent(const struct delta *delta, uint64_t position, uint64_t limit)
{
    struct extent found = delta->extents.items[seek(&delta->extents, position)];
    uint64_t skip = position - found.key;
    return (struct extent){position, found.literal + skip, min_u64(limit, found.length - skip)};
}

/* Walks the marks of a part of the window. Offsets here are from the window's start. */
struct marker {
    size_t at; /* just after the mark */
    size_t end;
    uint64_t rolling;
};

static uint32_t *next_mark(const struct delta *delta, struct marker *marker)
{
    const uint64_t *gear = delta->dedupe->gear;
    const uint8_t *bytes = delta->window.data;
    uint64_t rolling = marker->rolling;
    for (size_t at = marker->at, end = marker->end; at < end;) {
        rolling = (rolling << (64 / MARK_REACH)) + gear[bytes[at++]];
        if (rolling >> (64 - MARK_RARITY) == 0) {
            marker->at = at;
            marker->rolling = rolling;
            return &delta->marks[hash_mix(rolling) >> (64 - MARK_BITS)];
        }
    }
    return NULL;
}

/* Marking waits until there is a version to compare, which most slabs never have. */
static void mark_up_to(struct delta *delta, size_t end)
{
    struct marker marker = {delta->marked - delta->start, end, 0};
    for (uint32_t *mark = NULL; (mark = next_mark(delta, &marker));)
        *mark = (uint32_t)(delta->start + marker.at);
    delta->marked = delta->start + end;
}

struct match {
    size_t from;
    size_t to;
    size_t length;
};

/* The version starts at `first`, and has literals up to `done`. */
static bool find_match(const struct delta *delta, size_t first, size_t done, size_t at,
                       size_t other, struct match *match)
{
    if (other > first)
        return false;
    const uint8_t *bytes = delta->window.data;
    size_t before = common_before(bytes + other, bytes + at, min_u64(other, at - done));
    size_t after =
        common_after(bytes + other, bytes + at, min_u64(first - other, delta->window.size - at));
    *match = (struct match){other - before, at - before, before + after};
    if (match->length < SHORTEST_MATCH)
        return false;
    uint64_t from = delta->start + match->from;
    size_t count = seek(&delta->extents, from + match->length - 1) - seek(&delta->extents, from);
    return count * SHORTEST_MEAN_EXTENT <= match->length;
}

static int add_unmatched(struct delta *delta, size_t from, size_t to)
{
    return dedupe_add(delta->dedupe, slice_of(delta->window.data + from, to - from),
                      &delta->extents);
}

static int add_match(struct delta *delta, struct match match)
{
    for (uint64_t at = delta->start + match.from, end = at + match.length; at < end;) {
        struct extent extent = delta_extent(delta, at, end - at);
        TRY(extents_append(&delta->extents, extent.literal, extent.length));
        at += extent.length;
        delta->debt++;
    }
    return 0;
}

int delta_encode(struct delta *delta, size_t size, bool compare)
{
    size_t end = delta->window.size;
    size_t first = end - size;
    delta->largest = max_u64(delta->largest, size);
    uint64_t spread = dedupe_address(delta->dedupe) - delta->literals;
    if (delta->debt > DEBT_ALLOWANCE + delta->largest ||
        spread > SPREAD_ALLOWANCE + SPREAD_FACTOR * delta->largest) {
        start_afresh(delta, size);
        return add_unmatched(delta, 0, size);
    }
    if (!compare || first == 0)
        return add_unmatched(delta, first, end);

    mark_up_to(delta, first);
    size_t done = first;
    struct marker marker = {first, end, 0};
    for (uint32_t *mark = NULL; (mark = next_mark(delta, &marker));) {
        struct match match;
        size_t other = (uint32_t)(*mark - delta->start);
        *mark = (uint32_t)(delta->start + marker.at);
        if (marker.at > done && find_match(delta, first, done, marker.at, other, &match)) {
            TRY(add_unmatched(delta, done, match.to));
            TRY(add_match(delta, match));
            done = match.to + match.length;
        }
    }
    delta->marked = delta->start + end;
    return add_unmatched(delta, done, end);
}
