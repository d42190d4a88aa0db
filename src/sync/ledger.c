#include "sync/ledger.h"

#include <inttypes.h>

#include "sync/objects.h"

#define PAGE_SHIFT 20 /* the blobs of one MiB of the log share a page */
#define LOADED_LIMIT (1 << 18)
#define SPANS_IN_NOTE 4096

/* Where a span lies on one side. */
struct reach {
    uint64_t holder;
    uint64_t from;
    uint64_t to;
};

static struct reach reach_of(const struct span *span, enum ledger_side side)
{
    uint64_t from = side == BY_BLOB ? span->skip : span->offset;
    return (struct reach){side == BY_BLOB ? span->blob.address : span->object, from,
                          from + span->length};
}

static uint64_t page_of(const struct span *span, enum ledger_side side)
{
    return side == BY_BLOB ? span->blob.address >> PAGE_SHIFT : span->object;
}

static void put_page_name(struct buffer *name, const struct span *span, enum ledger_side side)
{
    put_format(name, LEDGER_PREFIX "%c%" PRIx64 "/", side == BY_BLOB ? 'b' : 'o',
               page_of(span, side));
}

static struct span span_after(struct span span, uint64_t count)
{
    span.skip += (uint32_t)count;
    span.offset += (uint32_t)count;
    span.length -= (uint32_t)count;
    return span;
}

/* The first span that does not end before `wanted` starts. */
static size_t seek(const struct spans *page, enum ledger_side side, struct reach wanted)
{
    size_t low = 0;
    for (size_t high = page->count; low < high;) {
        size_t middle = low + (high - low) / 2;
        struct reach reach = reach_of(&page->items[middle], side);
        if (reach.holder != wanted.holder ? reach.holder < wanted.holder : reach.to <= wanted.from)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static bool overlaps(const struct spans *page, size_t index, enum ledger_side side,
                     struct reach wanted)
{
    if (index == page->count)
        return false;
    struct reach reach = reach_of(&page->items[index], side);
    return reach.holder == wanted.holder && reach.from < wanted.to;
}

static int insert(struct spans *page, enum ledger_side side, struct span span)
{
    struct reach wanted = reach_of(&span, side);
    size_t first = seek(page, side, wanted);
    size_t end = first;
    while (overlaps(page, end, side, wanted))
        end++;
    struct span stand_ins[3];
    size_t count = 0;
    if (first < end && reach_of(&page->items[first], side).from < wanted.from) {
        stand_ins[count] = page->items[first];
        stand_ins[count++].length =
            (uint32_t)(wanted.from - reach_of(&page->items[first], side).from);
    }
    stand_ins[count++] = span;
    if (first < end && reach_of(&page->items[end - 1], side).to > wanted.to)
        stand_ins[count++] = span_after(page->items[end - 1],
                                        wanted.to - reach_of(&page->items[end - 1], side).from);

    size_t following = page->count - end;
    while (page->count < first + count + following)
        TRY(array_push(page, span));
    memmove(page->items + first + count, page->items + end, following * sizeof span);
    memcpy(page->items + first, stand_ins, count * sizeof span);
    page->count = first + count + following;
    return 0;
}

/* Neighbours mostly follow each other on both sides, so each is told by its difference. */
static void put_span(struct buffer *value, const struct span *span, const struct span *before)
{
    put_signed(value, (int64_t)(span->blob.address - before->blob.address));
    put_varint(value, span->skip);
    put_varint(value, span->length);
    put_varint(value, span->blob.size - span->skip - span->length);
    put_varint(value, span->object ^ before->object);
    put_signed(value, (int64_t)span->offset - before->offset - before->length);
}

static void get_next_span(struct decoder *decoder, struct span *span)
{
    uint64_t reached = (uint64_t)span->offset + span->length;
    span->blob.address += (uint64_t)get_signed(decoder);
    span->skip = (uint32_t)get_at_most(decoder, RECORD_DATA_LIMIT);
    span->length = (uint32_t)get_at_most(decoder, RECORD_DATA_LIMIT);
    span->blob.size = span->skip + span->length + (uint32_t)get_at_most(decoder, RECORD_DATA_LIMIT);
    span->object ^= get_varint(decoder);
    span->offset = (uint32_t)(reached + (uint64_t)get_signed(decoder));
}

struct loading {
    struct spans *page;
    enum ledger_side side;
};

static int load_note(void *context, struct slice name, struct slice value)
{
    const struct loading *loading = context;
    struct span span = {0};
    for (struct decoder decoder = decoder_of(value); decoder.rest.size;) {
        get_next_span(&decoder, &span);
        TRY(decoder_status(&decoder));
        TRY(insert(loading->page, loading->side, span));
    }
    return 0;
}

static void drop_pages(struct ledger *ledger)
{
    for (size_t side = 0; side < LEDGER_SIDES; side++) {
        struct map *pages = &ledger->pages[side];
        for (struct map_slot *slot = map_next(pages, NULL); slot; slot = map_next(pages, slot))
            free(((struct spans *)slot->pointer)->items);
        map_free_pointers(pages);
        *pages = (struct map){0};
    }
    ledger->loaded = 0;
}

void ledger_free(struct ledger *ledger)
{
    drop_pages(ledger);
    free(ledger->unsaved.items);
}

static int load_page(struct ledger *ledger, enum ledger_side side, const struct span *span,
                     struct spans *page)
{
    AUTO_BUFFER name = {0};
    put_page_name(&name, span, side);
    TRY(buffer_status(&name));
    AUTO_READER reader;
    store_begin(ledger->store, &reader);
    TRY(reader_notes(&reader, buffer_slice(&name), load_note, &(struct loading){page, side}));
    for (size_t i = 0; i < ledger->unsaved.count; i++) {
        if (page_of(&ledger->unsaved.items[i], side) == page_of(span, side))
            TRY(insert(page, side, ledger->unsaved.items[i]));
    }
    ledger->loaded += page->count + 1;
    return 0;
}

static struct spans *loaded_page(const struct ledger *ledger, enum ledger_side side,
                                 const struct span *span)
{
    return map_pointer(&ledger->pages[side], page_of(span, side) + 1);
}

int ledger_find(struct ledger *ledger, enum ledger_side side, struct span *span)
{
    struct spans *page = loaded_page(ledger, side, span);
    if (!page) {
        if (ledger->loaded > LOADED_LIMIT)
            drop_pages(ledger);
        AUTO_FREE struct spans *made = calloc(1, sizeof *made);
        TRY(made ? map_put_pointer(&ledger->pages[side], page_of(span, side) + 1, made) : -ENOMEM);
        page = TAKE(made);
        TRY(load_page(ledger, side, span, page));
    }
    struct reach wanted = reach_of(span, side);
    size_t index = seek(page, side, wanted);
    if (!overlaps(page, index, side, wanted))
        return 0;
    struct reach found = reach_of(&page->items[index], side);
    if (found.from > wanted.from) {
        span->length = (uint32_t)(found.from - wanted.from);
        return 0;
    }
    *span = span_after(page->items[index], wanted.from - found.from);
    span->length = (uint32_t)min_u64(span->length, wanted.to - wanted.from);
    return 1;
}

int ledger_add(struct ledger *ledger, struct span span)
{
    span.fresh = true;
    for (enum ledger_side side = 0; side < LEDGER_SIDES; side++) {
        struct spans *page = loaded_page(ledger, side, &span);
        TRY(page ? insert(page, side, span) : 0);
    }
    ledger->loaded++;
    return array_push(&ledger->unsaved, span);
}

static int count_note(void *count, struct slice name, struct slice value)
{
    ++*(uint32_t *)count;
    return 0;
}

/* A page's notes are read in the order of their names, so the newest span wins. */
static int put_next_note_name(struct store *store, struct buffer *name)
{
    AUTO_READER reader;
    store_begin(store, &reader);
    uint32_t count = 0;
    TRY(buffer_status(name));
    TRY(reader_notes(&reader, buffer_slice(name), count_note, &count));
    put_format(name, "%08" PRIx32, count);
    return buffer_status(name);
}

static int save_note(struct ledger *ledger, enum ledger_side side, const struct span *spans,
                     size_t count)
{
    AUTO_BUFFER name = {0};
    AUTO_BUFFER value = {0};
    put_page_name(&name, spans, side);
    TRY(put_next_note_name(ledger->store, &name));
    for (size_t i = 0; i < count; i++)
        put_span(&value, &spans[i], i ? &spans[i - 1] : &(struct span){0});
    TRY(buffer_status(&value));
    return store_put_note(ledger->store, buffer_slice(&name), buffer_slice(&value));
}

static int by_side(const void *a, const void *b, void *side)
{
    struct reach left = reach_of(a, *(enum ledger_side *)side);
    struct reach right = reach_of(b, *(enum ledger_side *)side);
    return left.holder != right.holder ? compare_u64(left.holder, right.holder)
                                       : compare_u64(left.from, right.from);
}

static int save_side(struct ledger *ledger, enum ledger_side side, struct spans *spans)
{
    qsort_r(spans->items, spans->count, sizeof *spans->items, by_side, &side);
    for (size_t first = 0, end = 0; first < spans->count; first = end) {
        while (end < spans->count && end - first < SPANS_IN_NOTE &&
               page_of(&spans->items[end], side) == page_of(&spans->items[first], side))
            end++;
        TRY(save_note(ledger, side, spans->items + first, end - first));
    }
    return 0;
}

int ledger_save(struct ledger *ledger, uint64_t object)
{
    AUTO_ARRAY struct spans due = {0};
    size_t kept = 0;
    for (size_t i = 0; i < ledger->unsaved.count; i++) {
        struct span span = ledger->unsaved.items[i];
        if (object && span.object != object)
            ledger->unsaved.items[kept++] = span;
        else
            TRY(array_push(&due, span));
    }
    ledger->unsaved.count = kept;
    for (enum ledger_side side = 0; side < LEDGER_SIDES && due.count; side++)
        TRY(save_side(ledger, side, &due));
    return 0;
}
