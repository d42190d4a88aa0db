#include "sync/compose.h"

#include "history/merge.h"
#include "store/timeline.h"
#include "sync/portable.h"

#define CHANGES_FOR_READER 4096

/* From `local` on, until the next mark of its line, the store showed what `sent` shows. */
struct mark {
    struct point local;
    struct point sent;
};

struct composer {
    struct outbox *outbox;
    struct store *store;
    struct reader *reader;
    struct change change; /* being written; its number is the last that was used */
    struct buffer body;
    struct point trunk;              /* where the store has what the trunk has come to */
    uint64_t main_goes_to;           /* the line of the entry that takes the main line's changes */
    struct map lines;                /* those that take the arrivals' */
    struct ARRAY(struct mark) marks; /* by local moment */
    bool whole;                      /* arrivals are sent too */
};

#define AUTO_COMPOSER CLEANUP(composer_free) struct composer

static void composer_free(struct composer *composer)
{
    buffer_free(&composer->body);
    map_free(&composer->lines);
    free(composer->marks.items);
}

static struct view view_of_point(const struct composer *composer, struct point point)
{
    return view_of(composer->reader, point.line, point.moment);
}

static void begin_change(struct composer *composer, struct change change, uint64_t line)
{
    change.number = composer->change.number + 1;
    change.line = line;
    composer->change = change;
    buffer_clear(&composer->body);
    put_change(&composer->body, &change);
}

static int take_fact(void *context, const struct fact *given)
{
    struct composer *composer = context;
    if (given->kind == FACT_RANGE && given->piece.blob.address)
        return outbox_put_range(composer->outbox, composer->reader, &composer->body, given);
    struct fact fact = *given;
    if (fact.kind == FACT_INODE) {
        fact.inode.version = composer->change.number - fact.inode.version;
        fact.inode.previous = 0;
    }
    put_fact(&composer->body, &composer->change, &fact);
    return 0;
}

static struct point last_sent(const struct composer *composer)
{
    return (struct point){composer->change.line, composer->change.number};
}

static int mark(struct composer *composer, struct point local)
{
    return array_push(&composer->marks, (struct mark){local, last_sent(composer)});
}

static struct change own_change(const struct composer *composer, int64_t time)
{
    struct actor actor = caller_self().actor;
    actor.machine = store_format(composer->store)->machine;
    return (struct change){.time = time, .made = time, .op = OP_SYNC, .actor = actor};
}

/* One change that takes a line of the entry from the trunk's state to `state`. */
static int put_leap(struct composer *composer, uint64_t line, struct point state, int64_t time)
{
    begin_change(composer, own_change(composer, time), line);
    TRY(portable_difference(
        view_of_point(composer, composer->trunk), view_of_point(composer, state),
        line == MAIN_LINE ? BUT_FOR_CTIME : EXACTLY, (struct fact_sink){take_fact, composer}));
    return outbox_add_record(composer->outbox, &composer->body);
}

/* Starts a side line that shows `state`. So no entry needs more of the past than the one before. */
static int put_side_line(struct composer *composer, struct point state, int64_t time)
{
    begin_change(composer, own_change(composer, time), MAIN_LINE);
    put_fact(&composer->body, &composer->change,
             &(struct fact){FACT_LINE, .line = {.fork = composer->change.number - 1}});
    TRY(outbox_add_record(composer->outbox, &composer->body));
    return put_leap(composer, composer->change.number, state, time);
}

/* 1 and the line of the entry that takes the change, or 0 if it is not sent. */
static int find_line(struct composer *composer, const struct change *change, uint64_t *line)
{
    const struct map_slot *slot = change->line ? map_find(&composer->lines, change->line) : NULL;
    *line = slot ? slot->number : composer->main_goes_to;
    if (slot || change->line == MAIN_LINE)
        return change->op != OP_SYNC || change_touches_tree(change);
    struct arrival arrival;
    int result = arrival_of(composer->reader, change->line, &arrival);
    if (result < 0 || change->op == OP_SYNC || change->number <= arrival.after)
        return or_absent(result);
    TRY(put_side_line(composer, (struct point){change->line, change->number - 1}, change->time));
    *line = composer->change.line;
    TRY(map_put_number(&composer->lines, change->line, *line));
    return 1;
}

static int put_local_change(void *context, const struct change *change)
{
    struct composer *composer = context;
    uint64_t line = MAIN_LINE;
    int wanted = find_line(composer, change, &line);
    if (wanted <= 0)
        return wanted;
    struct change sent = *change;
    if (!composer->whole) /* a store that was copied has taken a new id since */
        sent.actor.machine = store_format(composer->store)->machine;
    begin_change(composer, sent, line);
    TRY(portable_change(composer->reader, change, (struct fact_sink){take_fact, composer}));
    TRY(outbox_add_record(composer->outbox, &composer->body));
    composer->outbox->round->counts.sent += change->op != OP_SYNC;
    struct point local = {change->line, change->number};
    if (line == MAIN_LINE)
        composer->trunk = local;
    return mark(composer, local);
}

static int put_changes(struct composer *composer, uint64_t after, uint64_t until)
{
    for (; after < until; after += CHANGES_FOR_READER) {
        reader_end(composer->reader);
        store_begin(composer->store, composer->reader);
        struct view view = view_of(composer->reader, composer->whole ? ANY_LINE : MAIN_LINE,
                                   min_u64(until, after + CHANGES_FOR_READER));
        TRY(timeline_each(view, after, OLDEST_FIRST, put_local_change, composer));
    }
    return 0;
}

static const struct mark *find_mark(const struct composer *composer, struct point local)
{
    if (local.line != MAIN_LINE && !map_find(&composer->lines, local.line))
        return NULL;
    size_t low = 0;
    for (size_t high = composer->marks.count; low < high;) {
        size_t middle = low + (high - low) / 2;
        if (composer->marks.items[middle].local.moment <= local.moment)
            low = middle + 1;
        else
            high = middle;
    }
    while (low && composer->marks.items[low - 1].local.line != local.line)
        low--;
    return low ? &composer->marks.items[low - 1] : NULL;
}

/* Takes a snapshot's line and moment off its value, and finds or makes that moment in the entry. */
static int place_snapshot(struct composer *composer, struct decoder *value, struct point *sent)
{
    struct point local = {.line = get_varint(value)};
    local.moment = get_varint(value);
    TRY(decoder_status(value));
    const struct mark *found = find_mark(composer, local);
    TRY(found ? 0 : put_side_line(composer, local, composer->outbox->entry.author.time));
    *sent = found ? found->sent : last_sent(composer);
    return 0;
}

static int put_setting(struct composer *composer, struct slice name, uint64_t moment)
{
    struct decoder value = decoder_of(NO_DATA);
    int result = view_setting(view_of(composer->reader, MAIN_LINE, moment), name, &value.rest);
    TRY(or_absent(result));
    bool is_snapshot = result == 0 && slice_starts(name, slice_text(SNAPSHOT_SETTINGS));
    struct point sent = {0};
    TRY(is_snapshot ? place_snapshot(composer, &value, &sent) : 0);

    struct buffer *body = &composer->body;
    buffer_clear(body);
    put_u8(body, RECORD_SETTING);
    put_string(body, name);
    put_u8(body, result == 0);
    if (is_snapshot) {
        put_varint(body, sent.line);
        put_varint(body, sent.moment);
    }
    put_bytes(body, value.rest);
    return outbox_add_record(composer->outbox, body);
}

static int put_settings(struct composer *composer, const struct setting_names *names,
                        uint64_t moment)
{
    for (size_t i = 0; i < names->count; i++)
        TRY(put_setting(composer, slice_text(names->items[i]), moment));
    return 0;
}

static struct composer composer_of(struct outbox *outbox, struct reader *reader)
{
    struct store *store = outbox->round->uplink->store;
    store_begin(store, reader);
    return (struct composer){outbox, store, reader, .change = {.number = ENTRY_START}};
}

int compose_root(struct outbox *outbox, uint64_t until)
{
    AUTO_READER reader;
    AUTO_COMPOSER composer = composer_of(outbox, &reader);
    composer.whole = true;
    TRY(put_changes(&composer, 0, until));
    CLEANUP(setting_names_free) struct setting_names names = {0};
    TRY(setting_names_gather(&names, view_of(&reader, MAIN_LINE, until)));
    return put_settings(&composer, &names, until);
}

/*
 * The changes from before the last merge were made on a state that the trunk has left behind. They
 * go on a side line, for the record, and the trunk gets what the merge made of them.
 */
static int put_merged(struct composer *composer, const struct position *position, uint64_t first)
{
    struct point base = {MAIN_LINE, position->base};
    struct point merged = {MAIN_LINE, position->merged};
    struct stub stub;
    TRY(timeline_stub(composer->reader, position->merged, &stub));
    if (first && first < position->merged) {
        TRY(put_side_line(composer, base, stub.time));
        TRY(mark(composer, base));
        composer->main_goes_to = composer->change.line;
        TRY(put_changes(composer, position->base, position->merged - 1));
        composer->main_goes_to = MAIN_LINE;
    }
    TRY(put_leap(composer, MAIN_LINE, merged, stub.time));
    composer->trunk = merged;
    return mark(composer, merged);
}

int compose_unsent(struct outbox *outbox, const struct unsent *unsent, uint64_t until)
{
    const struct position *position = &outbox->round->position;
    AUTO_READER reader;
    AUTO_COMPOSER composer = composer_of(outbox, &reader);
    composer.trunk = (struct point){position->line, position->moment};
    TRY(position->merged ? put_merged(&composer, position, unsent->first)
                         : mark(&composer, composer.trunk));
    TRY(put_changes(&composer, max_u64(position->base, position->merged), until));
    return put_settings(&composer, &unsent->settings, until);
}
