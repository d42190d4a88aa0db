#include "store/log.h"
#include "store/rows.h"

/* Rows run newest first, so the other order takes them in windows and turns each round. */
#define WINDOW 1024

static int seek(struct cursor *cursor, struct reader *reader, struct key *key, enum row_kind kind,
                uint64_t moment)
{
    key_start(key, kind);
    key_add_change(key, min_u64(moment, reader->head));
    return cursor_seek(cursor, &reader->index, slice_of(key->bytes, 1), key_slice(key));
}

static uint64_t change_at(const struct cursor *cursor)
{
    struct decoder key = decoder_of(slice_after(cursor->key, 1));
    return CHANGE_LIMIT - get_number(&key, NARROW);
}

static int stub_at(const struct cursor *cursor, struct reader *reader, struct stub *stub)
{
    struct decoder value = decoder_of(cursor->value);
    stub->number = change_at(cursor);
    stub->line = get_varint(&value);
    stub->position = get_varint(&value);
    stub->time = (int64_t)get_u64(&value);
    return row_status(reader, &value);
}

int timeline_stub(struct reader *reader, uint64_t moment, struct stub *stub)
{
    struct key key;
    struct cursor cursor;
    TRY(seek(&cursor, reader, &key, ROW_CHANGE, moment));
    return cursor.valid ? stub_at(&cursor, reader, stub) : -ENOENT;
}

void loaded_free(struct loaded *loaded)
{
    buffer_free(&loaded->bytes);
}

static int load(struct reader *reader, const struct stub *stub, struct loaded *loaded)
{
    struct record record;
    TRY(log_read_head_in(reader->log, reader->shelf, stub->position, &loaded->bytes, &record));
    int result = change_decode(record_body(&record), record_blob(&record), &loaded->change);
    return result == 0 && loaded->change.number == stub->number ? 0 : -EIO;
}

int timeline_load(struct reader *reader, uint64_t number, struct loaded *loaded)
{
    struct stub stub;
    TRY(timeline_stub(reader, number, &stub));
    return stub.number == number ? load(reader, &stub, loaded) : -ENOENT;
}

struct stubs ARRAY(struct stub);

/* Whether the view's line sees a change. */
static int sees(struct view view, const struct stub *stub)
{
    while (view.line != ANY_LINE && view.line != stub->line) {
        int result = view_to_parent(&view);
        if (result < 0)
            return or_absent(result);
    }
    return stub->number <= view.moment;
}

/* Collects the changes in (after, until]. `next` is the newest that is older than those, or 0. */
static int collect(struct view view, uint64_t after, uint64_t until, struct stubs *stubs,
                   uint64_t *next)
{
    struct key key;
    struct cursor cursor;
    stubs->count = 0;
    TRY(seek(&cursor, view.reader, &key, ROW_CHANGE, until));
    while (cursor.valid && change_at(&cursor) > after) {
        struct stub stub;
        TRY(stub_at(&cursor, view.reader, &stub));
        int seen = sees(view, &stub);
        TRY(seen > 0 ? array_push(stubs, stub) : seen);
        TRY(cursor_next(&cursor));
    }
    *next = cursor.valid ? change_at(&cursor) : 0;
    return 0;
}

int timeline_each(struct view view, uint64_t after, enum order order, change_fn each, void *context)
{
    AUTO_ARRAY struct stubs stubs = {0};
    AUTO_LOADED loaded = {0};
    for (uint64_t until = view.moment; after < until;) {
        uint64_t width = min_u64(until - after, WINDOW);
        uint64_t next = 0;
        if (order == NEWEST_FIRST) {
            TRY(collect(view, until - width, until, &stubs, &until));
        } else {
            TRY(collect(view, after, after + width, &stubs, &next));
            after += width;
        }
        for (size_t i = 0; i < stubs.count; i++) {
            size_t at = order == NEWEST_FIRST ? i : stubs.count - 1 - i;
            TRY(load(view.reader, &stubs.items[at], &loaded));
            int result = each(context, &loaded.change);
            if (result)
                return result;
        }
    }
    return 0;
}

/* The last change in [first, last] whose time is not after `time`. That of `first` is not. */
static int bisect(struct reader *reader, uint64_t first, uint64_t last, int64_t time,
                  struct stub *stub)
{
    while (first < last) {
        uint64_t middle = last - (last - first) / 2;
        TRY(timeline_stub(reader, middle, stub));
        if (stub->time <= time)
            first = middle;
        else
            last = max_u64(stub->number - 1, first);
    }
    return timeline_stub(reader, first, stub);
}

struct candidate {
    enum {
        NONE,
        BEFORE,
        CURRENT,
        EXACT
    } fit;
    int64_t time;
    uint64_t moment;
};

/*
 * The changes fall into runs, within each of which the clock did not go back. The last change of a
 * run was never the present at a later time of that run, as far as the store can know.
 */
int timeline_moment_at(struct reader *reader, int64_t time, int64_t now, uint64_t *moment)
{
    struct candidate best = {0};
    struct key key;
    struct cursor runs;
    TRY(seek(&runs, reader, &key, ROW_CLOCK, PRESENT));
    for (uint64_t last = reader->head; runs.valid;) {
        uint64_t first = change_at(&runs);
        struct decoder value = decoder_of(runs.value);
        if ((int64_t)get_u64(&value) <= time) {
            struct stub end;
            struct stub found;
            TRY(timeline_stub(reader, last, &end));
            TRY(bisect(reader, end.time <= time ? last : first, last, time, &found));
            struct candidate candidate = {time <= now ? BEFORE : NONE, found.time, found.number};
            if (found.number < end.number || (last == reader->head && time <= now))
                candidate.fit = CURRENT;
            if (found.time == time)
                candidate.fit = EXACT;
            if (candidate.fit > best.fit || (candidate.fit == best.fit && found.time > best.time))
                best = candidate;
        }
        last = first - 1;
        TRY(cursor_next(&runs));
    }
    *moment = best.moment;
    return best.fit == NONE ? -ENOENT : 0;
}

int timeline_damage(struct reader *reader, damage_fn each, void *context)
{
    struct key key;
    key_start(&key, ROW_DAMAGE);
    struct cursor cursor;
    TRY(cursor_seek(&cursor, &reader->index, key_slice(&key), key_slice(&key)));
    while (cursor.valid) {
        struct decoder position = decoder_of(slice_after(cursor.key, 1));
        struct decoder value = decoder_of(cursor.value);
        struct damage damage = {.from = get_number(&position, WIDE), .to = get_varint(&value)};
        damage.lost = get_u8(&value);
        damage.after = get_varint(&value);
        damage.before = get_varint(&value);
        TRY(row_status(reader, &value));
        int result = each(context, &damage);
        if (result)
            return result;
        TRY(cursor_next(&cursor));
    }
    return 0;
}
