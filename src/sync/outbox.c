#include "sync/outbox.h"

#include "store/log.h"
#include "store/record.h"

#define DATA_OBJECT_SIZE (4 * MIB)
#define PART_SIZE (2 * MIB)
#define PART_LIMIT (2 * PART_SIZE)

/* Every sync reads the newest entry, so it stays small. */
#define INLINE_LIMIT (32 * KIB)

static int finish_oldest(struct outbox *outbox)
{
    uint64_t data_id = transfers_oldest(&outbox->transfers)->id;
    TRY(transfers_finish(&outbox->transfers, NULL, outbox->round->error));
    return data_id ? ledger_save(&outbox->ledger, data_id) : 0;
}

/* What got through is noted even after a failure, so that the next attempt need not send it. */
void outbox_free(struct outbox *outbox)
{
    while (outbox->transfers.count) {
        uint64_t data_id = transfers_oldest(&outbox->transfers)->id;
        if (transfers_finish(&outbox->transfers, NULL, NULL) == 0 && data_id)
            ledger_save(&outbox->ledger, data_id);
    }
    transfers_free(&outbox->transfers);
    ledger_free(&outbox->ledger);
    entry_free(&outbox->entry);
    buffer_free(&outbox->records);
    records_free(&outbox->checked);
    nesting_free(&outbox->nesting);
    buffer_free(&outbox->data);
}

static int send(struct outbox *outbox, uint64_t data_id, struct object_name name,
                struct buffer *content)
{
    TRY(round_step(outbox->round, "sending"));
    if (outbox->dry_run) {
        buffer_clear(content);
        return 0;
    }
    TRY(transfers_full(&outbox->transfers) ? finish_oldest(outbox) : 0);
    return transfers_create(&outbox->transfers, outbox->round->uplink, data_id, name, content);
}

static int send_data(struct outbox *outbox)
{
    uint64_t id = outbox->data_id;
    outbox->data_id = 0;
    return outbox->data.size ? send(outbox, id, data_name(id, 0), &outbox->data) : 0;
}

/* A large record runs on through several parts. */
static int send_parts(struct outbox *outbox)
{
    AUTO_BUFFER part = {0};
    for (struct slice rest = buffer_slice(&outbox->records); rest.size;) {
        size_t size = min_u64(rest.size, PART_LIMIT);
        uint64_t id = object_new_id(outbox->entry.epoch);
        TRY(array_push(&outbox->entry.parts, id));
        TRY(buffer_set(&part, slice_of(rest.data, size)));
        TRY(send(outbox, 0, part_name(id), &part));
        rest = slice_after(rest, size);
    }
    buffer_clear(&outbox->records);
    return 0;
}

/* One damaged block must not stop the backup of all the rest, so it is sent as lost. */
static int read_sound_bytes(struct reader *reader, struct span *span, uint8_t *data)
{
    int result = log_read_data(reader->log, span->blob, span->skip, data, span->length);
    if (result != -EIO)
        return result;
    for (uint32_t good = 0, size = 0; good < span->length; good += size) {
        uint32_t skip = span->skip + good;
        size = (uint32_t)min_u64(span->length - good, DATA_BLOCK_SIZE - skip % DATA_BLOCK_SIZE);
        result = log_read_data(reader->log, span->blob, skip, data + good, size);
        if (result == -EIO) {
            span->length = good ? good : size;
            return good ? 0 : result;
        }
        TRY(result);
    }
    return 0;
}

/* Puts the start of the span into the open object, and cuts the span to that. */
static int add_data(struct outbox *outbox, struct reader *reader, struct span *span)
{
    TRY(outbox->data.size == DATA_OBJECT_SIZE ? send_data(outbox) : 0);
    if (!outbox->data_id)
        outbox->data_id = object_new_id(outbox->entry.epoch);
    span->object = outbox->data_id;
    span->offset = (uint32_t)outbox->data.size;
    span->length = (uint32_t)min_u64(span->length, DATA_OBJECT_SIZE - span->offset);
    uint8_t *data = buffer_extend(&outbox->data, span->length);
    int result = data ? read_sound_bytes(reader, span, data) : -ENOMEM;
    outbox->data.size = span->offset + (result == 0 ? span->length : 0);
    if (result != -EIO)
        return result < 0 ? result : ledger_add(&outbox->ledger, *span);
    outbox->lost += span->length;
    span->object = LOST_OBJECT;
    span->offset = 0;
    return 0;
}

static int place(struct outbox *outbox, struct reader *reader, struct span *span)
{
    if (span->blob.address >= BLOB_ELSEWHERE) {
        span->object = blob_object(span->blob);
        span->offset = span->skip;
        return 0;
    }
    int known = ledger_find(&outbox->ledger, BY_BLOB, span);
    TRY(known);
    struct data_range range = {span->object, 0, span->offset, span->length};
    if (known && (span->fresh || (uplink_has(outbox->round->uplink, &range) &&
                                  (!outbox->is_there || outbox->is_there(outbox->context, range)))))
        return 0;
    return add_data(outbox, reader, span);
}

int outbox_put_range(struct outbox *outbox, struct reader *reader, struct buffer *body,
                     const struct fact *fact)
{
    const struct piece *piece = &fact->piece;
    for (uint32_t done = 0; done < piece->length;) {
        struct span span = {piece->blob, piece->skip + done,
                            .length = (uint32_t)piece->length - done};
        TRY(place(outbox, reader, &span));
        struct fact sent = {
            FACT_RANGE, fact->ino,
            .piece = {piece->offset + done, span.length, object_blob(span.object), span.offset}};
        put_fact(body, NULL, &sent);
        struct data_range range = {span.object, 0, span.offset, span.length};
        if (outbox->used && uplink_has(outbox->round->uplink, &range))
            TRY(inventory_add(outbox->used, span.object, span.offset, span.length));
        done += span.length;
    }
    return 0;
}

int outbox_add_record(struct outbox *outbox, const struct buffer *body)
{
    TRY(buffer_status(body));
    if (body->size > RECORD_BODY_LIMIT)
        return error_set(outbox->round->error, -E2BIG,
                         "one change is about too many files to be sent: it would take more than "
                         "the %zu MiB that a store allows it",
                         (size_t)RECORD_BODY_LIMIT / MIB);
    size_t start = outbox->records.size;
    put_string(&outbox->records, buffer_slice(body));
    TRY(buffer_status(&outbox->records));
    /* An entry that cannot be read would stop every member for good. */
    struct trunk_record record;
    outbox->checked.decoder = decoder_of(slice_after(buffer_slice(&outbox->records), start));
    if (records_next(&outbox->checked, &record) < 0)
        return error_set(outbox->round->error, -EINVAL,
                         "a change of this store is malformed, and was not sent; run 'yore check'");
    TRY(record.kind == RECORD_CHANGE ? nesting_note(&outbox->nesting, &record.change) : 0);
    return outbox->records.size >= PART_SIZE ? send_parts(outbox) : 0;
}

int outbox_finish(struct outbox *outbox)
{
    TRY(send_data(outbox));
    TRY(outbox->records.size > INLINE_LIMIT ? send_parts(outbox) : 0);
    while (outbox->transfers.count)
        TRY(finish_oldest(outbox));
    outbox->entry.records = buffer_slice(&outbox->records);
    return 0;
}
