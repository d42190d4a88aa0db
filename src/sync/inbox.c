#include "sync/inbox.h"

#include "store/log.h"
#include "store/timeline.h"

#define SAVE_AFTER_BYTES (8 * MIB)
#define SAVE_AFTER_SPANS 8192
#define PROBE_SIZE (64 * KIB)

void inbox_free(struct inbox *inbox)
{
    transfers_free(&inbox->transfers);
    ledger_save(&inbox->ledger, 0);
    ledger_free(&inbox->ledger);
    free(inbox->plan.items);
    map_free(&inbox->planned);
    buffer_free(&inbox->content);
    free(inbox->facts.items);
    buffer_free(&inbox->data);
    free(inbox->fetched.items);
}

int edit_begin_like(struct edit *edit, struct store *store, const struct change *model)
{
    TRY(edit_begin(edit, store, model->line, model->op, &model->actor));
    edit->change.time = model->time ? model->time : edit->change.time;
    edit->change.made = model->made;
    edit->change.offset = model->offset;
    edit->change.length = model->length;
    return 0;
}

static struct span span_of(const struct piece *piece, uint32_t done)
{
    return (struct span){.object = blob_object(piece->blob),
                         .offset = piece->skip + done,
                         .length = (uint32_t)piece->length - done};
}

/* Data that the remote lacks stays a reference, and reading it gives an error. */
static bool is_to_fetch(const struct inbox *inbox, const struct span *span,
                        struct data_range *range)
{
    struct uplink *uplink = inbox->round->uplink;
    *range = (struct data_range){span->object, 0, span->offset, span->length};
    return uplink->config.mode == MODE_FULL && uplink_has(uplink, range);
}

static int ask_ahead(struct inbox *inbox)
{
    for (; inbox->asked < inbox->plan.count && !transfers_full(&inbox->transfers); inbox->asked++) {
        const struct data_range *range = &inbox->plan.items[inbox->asked];
        TRY(transfers_get(&inbox->transfers, inbox->round->uplink, range->object,
                          data_name(range->object, range->edition)));
    }
    return 0;
}

int inbox_expect(struct inbox *inbox, const struct change *change)
{
    for (struct facts facts = facts_of(change); facts_next(&facts);) {
        if (facts.fact.kind != FACT_RANGE || !facts.fact.piece.blob.address)
            continue;
        struct span span = span_of(&facts.fact.piece, 0);
        struct data_range range;
        if (!is_to_fetch(inbox, &span, &range) || map_find(&inbox->planned, span.object))
            continue;
        int known = ledger_find(&inbox->ledger, BY_OBJECT, &span);
        TRY(known);
        if (!known) {
            TRY(map_put_number(&inbox->planned, range.object, inbox->plan.count));
            TRY(array_push(&inbox->plan, range));
        }
    }
    return ask_ahead(inbox);
}

/* Moves on to the object, if it is still to come. */
static int advance_to(struct inbox *inbox, uint64_t object)
{
    const struct map_slot *slot = map_find(&inbox->planned, object);
    if (!slot || slot->number < inbox->asked - inbox->transfers.count)
        return 0;
    while (inbox->object != object) {
        TRY(round_step(inbox->round, "receiving"));
        inbox->object = transfers_oldest(&inbox->transfers)->id;
        TRY(transfers_finish(&inbox->transfers, &inbox->content, inbox->round->error));
        TRY(ask_ahead(inbox));
    }
    return 0;
}

static int fetch(struct inbox *inbox, struct data_range range, uint8_t *data)
{
    struct uplink *uplink = inbox->round->uplink;
    TRY(inbox->object == range.object ? 0 : advance_to(inbox, range.object));
    if (inbox->object != range.object || range.offset + range.length > inbox->content.size)
        return uplink_read(uplink, uplink->patience, range, data, inbox->round->error);
    memcpy(data, inbox->content.data + range.offset, range.length);
    return 0;
}

/* Bytes that were here once may have been pruned or damaged since. */
static bool is_readable(const struct inbox *inbox, const struct span *span)
{
    AUTO_READER reader;
    store_begin(inbox->ledger.store, &reader);
    uint8_t bytes[PROBE_SIZE];
    for (size_t done = 0; done < span->length; done += PROBE_SIZE) {
        if (log_read_data(reader.log, span->blob, span->skip + done, bytes,
                          min_u64(PROBE_SIZE, span->length - done)) < 0)
            return false;
    }
    return true;
}

static int blob_of(struct store *store, uint64_t number, struct blob *blob)
{
    AUTO_READER reader;
    store_begin(store, &reader);
    AUTO_LOADED loaded = {0};
    TRY(timeline_load(&reader, number, &loaded));
    *blob = loaded.change.blob;
    return 0;
}

int inbox_stored(struct inbox *inbox, uint64_t number)
{
    if (!inbox->data.size)
        return 0;
    struct blob blob;
    TRY(blob_of(inbox->ledger.store, number, &blob));
    for (size_t i = 0; i < inbox->fetched.count; i++) {
        inbox->fetched.items[i].blob = blob;
        TRY(ledger_add(&inbox->ledger, inbox->fetched.items[i]));
    }
    for (; inbox->carried < inbox->facts.count; inbox->carried++) {
        struct fact *fact = &inbox->facts.items[inbox->carried];
        if (fact->kind == FACT_RANGE && fact->piece.blob.address == OWN_BLOB)
            fact->piece.blob = blob;
    }
    inbox->unsaved += inbox->data.size;
    inbox->fetched.count = 0;
    buffer_clear(&inbox->data);
    if (inbox->unsaved < SAVE_AFTER_BYTES && inbox->ledger.unsaved.count < SAVE_AFTER_SPANS)
        return 0;
    inbox->unsaved = 0;
    return ledger_save(&inbox->ledger, 0);
}

static int carry(struct inbox *inbox, const struct change *carrier)
{
    AUTO_EDIT edit;
    TRY(edit_begin_like(&edit, inbox->ledger.store, carrier));
    TRY(edit_commit(&edit, buffer_slice(&inbox->data)));
    edit_end(&edit);
    return inbox_stored(inbox, edit.change.number);
}

/* Fills in where the start of the span is, or will be, and cuts the span to that. */
static int find(struct inbox *inbox, struct span *span, const struct change *carrier)
{
    int known = ledger_find(&inbox->ledger, BY_OBJECT, span);
    TRY(known);
    if (known && (span->fresh || is_readable(inbox, span)))
        return 0;
    struct data_range range;
    if (!is_to_fetch(inbox, span, &range)) {
        bool is_gone = inbox->round->uplink->config.mode == MODE_FULL;
        span->blob = object_blob(is_gone ? LOST_OBJECT : span->object);
        span->skip = span->offset;
        return 0;
    }
    TRY(inbox->data.size + span->length > RECORD_DATA_LIMIT ? carry(inbox, carrier) : 0);
    span->blob = (struct blob){OWN_BLOB, 0};
    span->skip = (uint32_t)inbox->data.size;
    uint8_t *data = buffer_extend(&inbox->data, span->length);
    TRY(data ? fetch(inbox, range, data) : -ENOMEM);
    return array_push(&inbox->fetched, *span);
}

static int add_range(struct inbox *inbox, struct fact fact, const struct change *carrier)
{
    const struct piece piece = fact.piece;
    for (uint32_t done = 0; done < piece.length; done += (uint32_t)fact.piece.length) {
        struct span span = span_of(&piece, done);
        TRY(find(inbox, &span, carrier));
        fact.piece = (struct piece){piece.offset + done, span.length, span.blob, span.skip};
        TRY(array_push(&inbox->facts, fact));
    }
    return 0;
}

int inbox_prepare(struct inbox *inbox, const struct change *change, const struct change *carrier)
{
    inbox->facts.count = inbox->carried = 0;
    for (struct facts facts = facts_of(change); facts_next(&facts);) {
        struct fact fact = facts.fact;
        if (fact.kind == FACT_INODE)
            fact.inode.version = fact.inode.version != change->number;
        if (fact.kind == FACT_RANGE && fact.piece.blob.address)
            TRY(add_range(inbox, fact, carrier));
        else
            TRY(array_push(&inbox->facts, fact));
    }
    return 0;
}
