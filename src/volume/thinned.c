#include "volume/thinned.h"

#include "base/error.h"
#include "store/timeline.h"

int thinnings_load(struct reader *reader, struct thinnings *thinnings)
{
    struct slice value = {0};
    TRY(or_absent(view_setting(view_of(reader, MAIN_LINE, PRESENT), THINNED_SETTING, &value)));
    struct decoder decoder = decoder_of(value);
    while (decoder.rest.size) {
        struct thinning thinning = {.scope = get_scope(&decoder)};
        thinning.count = get_at_most(&decoder, THINNED_SPAN_LIMIT);
        for (size_t i = 0; i < thinning.count; i++) {
            thinning.spans[i].every = (int64_t)get_at_most(&decoder, INT64_MAX);
            thinning.spans[i].until = get_varint(&decoder);
        }
        TRY(array_push(thinnings, thinning));
    }
    return decoder_status(&decoder);
}

void put_thinnings(struct buffer *value, const struct thinnings *thinnings)
{
    for (size_t i = 0; i < thinnings->count; i++) {
        const struct thinning *thinning = &thinnings->items[i];
        put_scope(value, &thinning->scope);
        put_varint(value, thinning->count);
        for (size_t k = 0; k < thinning->count; k++) {
            put_varint(value, (uint64_t)thinning->spans[k].every);
            put_varint(value, thinning->spans[k].until);
        }
    }
}

/* The coarsest span that the moment lies in, or NULL. */
static const struct thinned_span *span_at(const struct thinning *thinning, uint64_t moment)
{
    const struct thinned_span *found = NULL;
    for (size_t i = 0; i < thinning->count; i++) {
        const struct thinned_span *span = &thinning->spans[i];
        if (moment < span->until && (!found || span->every > found->every))
            found = span;
    }
    return found;
}

static int find_kept_change(void *moment, const struct change *change)
{
    *(uint64_t *)moment = change->number;
    for (struct facts facts = facts_of(change); facts_next(&facts);) {
        if (facts.fact.kind == FACT_INODE && !facts.fact.inode.dropped)
            return 1;
    }
    return 0;
}

/* The view stays if nothing changed until the next multiple, or if nothing came before the last. */
static int round_down(int64_t every, int64_t *time, struct view *view)
{
    int64_t before = *time - *time % every;
    int64_t after = before + (int64_t)min_u64((uint64_t)every, (uint64_t)(INT64_MAX - before));
    uint64_t moment = 0;
    TRY(timeline_moment_at(view->reader, after, INT64_MAX, &moment));
    if (moment == view->moment)
        return 0;
    TRY(timeline_moment_at(view->reader, before, INT64_MAX, &moment));
    *time = before;
    view->moment = min_u64(view->moment, moment);
    return 0;
}

static int settle(const struct thinning *thinning, int64_t time, struct view *view)
{
    /* Going back can lead into a coarser span. */
    for (const struct thinned_span *done = NULL, *span = NULL;
         (span = span_at(thinning, view->moment)) != done; done = span) {
        if (span->every)
            TRY(round_down(span->every, &time, view));
        else
            TRY(timeline_each(*view, 0, NEWEST_FIRST, find_kept_change, &view->moment));
    }
    return 0;
}

int thinned_settle(struct slice path, int64_t time, struct view *view)
{
    AUTO_ARRAY struct thinnings thinnings = {0};
    TRY(thinnings_load(view->reader, &thinnings));
    size_t count = thinnings.count;
    while (count && !scope_holds(&thinnings.items[count - 1].scope, path))
        count--;
    if (count == 0 || time < 0)
        return 0;
    /* A change's own time names that change, as in a listing of versions. */
    struct stub stub;
    TRY(timeline_stub(view->reader, view->moment, &stub));
    return or_absent(stub.time == time ? 0 : settle(&thinnings.items[count - 1], time, view));
}
