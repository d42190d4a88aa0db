#include "sync/verify.h"

#include "sync/trunk.h"

struct check {
    struct round *round;
    struct verification *verification;
    struct inventory used;
    size_t tidied; /* how many ranges that had when it was last tidied */
    struct error cause;
};

static void check_free(struct check *check)
{
    inventory_free(&check->used);
}

/* Damage is a finding, and the check goes on. Any other failure ends it. */
static int judge(struct check *check, int result, const char *object)
{
    struct verification *verification = check->verification;
    const char *text = error_text(&check->cause, result);
    if (result == 0)
        return round_step(check->round, "checking");
    if (result != -ENOENT && result != -EBADMSG && result != -EPROTONOSUPPORT && result != -EFBIG &&
        result != -ESTALE)
        return error_set(check->round->error, result, "%s", text);
    verification->problems++;
    return verification->found(verification->context, object, text);
}

static void count(struct check *check, const struct buffer *content)
{
    check->verification->objects++;
    check->verification->bytes += content->size;
}

static int note_ranges(struct check *check, const struct change *change)
{
    for (struct facts facts = facts_of(change); facts_next(&facts);) {
        const struct piece *piece = &facts.fact.piece;
        if (facts.fact.kind != FACT_RANGE || !piece->blob.address)
            continue;
        struct data_range range = {blob_object(piece->blob), 0, piece->skip,
                                   (uint32_t)piece->length};
        if (uplink_has(check->round->uplink, &range))
            TRY(inventory_add(&check->used, range.object, range.offset, range.length));
    }
    if (check->used.ranges.count > 2 * check->tidied) {
        inventory_tidy(&check->used);
        check->tidied = check->used.ranges.count;
    }
    return 0;
}

static int check_records(struct check *check, struct records *records, struct seam *seam,
                         struct slice part, bool last, const char *name)
{
    struct slice bytes;
    TRY(seam_add(seam, part, last, &bytes));
    struct trunk_record record;
    int result = 0;
    records->decoder = decoder_of(bytes);
    while ((result = records_next(records, &record)) > 0)
        TRY(record.kind == RECORD_CHANGE ? note_ranges(check, &record.change) : 0);
    return uplink_malformed(check->round->uplink, result, name, &check->cause);
}

/* After a part that is bad, the records of the later ones cannot be told from malformed ones. */
static int check_parts(struct check *check, const struct trunk_entry *entry)
{
    struct uplink *uplink = check->round->uplink;
    AUTO_RECORDS records = {0};
    AUTO_SEAM seam = {0};
    AUTO_BUFFER part = {0};
    bool in_step = true;
    for (size_t i = 0; i < entry->parts.count; i++) {
        struct object_name name = part_name(entry->parts.items[i]);
        int result = uplink_get(uplink, PATIENT, name.text, &part, &check->cause);
        count(check, &part);
        if (result == 0 && in_step)
            result = check_records(check, &records, &seam, buffer_slice(&part), false, name.text);
        in_step &= result == 0;
        TRY(judge(check, result, name.text));
    }
    struct object_name name = entry_name(entry->author.number);
    int result =
        in_step ? check_records(check, &records, &seam, entry->records, true, name.text) : 0;
    return judge(check, result, name.text);
}

static int check_entries(struct check *check, uint64_t first, uint64_t last)
{
    struct round *round = check->round;
    AUTO_ENTRY entry = {0};
    bool chained = false;
    for (uint64_t number = first; number <= last; number++) {
        struct object_name name = entry_name(number);
        struct entry_id previous = entry.author.id;
        int result = trunk_get(round->uplink, PATIENT, number, &entry, &check->cause);
        count(check, &entry.bytes);
        if (result == 0 && ((chained && !entry_id_equal(entry.previous, previous)) ||
                            (number == round->position.number &&
                             !entry_id_equal(entry.author.id, round->position.id))))
            result = error_set(&check->cause, -EBADMSG,
                               "the object %s is from another copy of the remote", name.text);
        chained = result == 0;
        TRY(result == 0 ? check_parts(check, &entry) : judge(check, result, name.text));
    }
    if (!chained || !entry.inventory)
        return 0;
    AUTO_BUFFER bytes = {0};
    struct object_name name = part_name(entry.inventory);
    int result = uplink_get(round->uplink, PATIENT, name.text, &bytes, &check->cause);
    count(check, &bytes);
    return judge(check, result, name.text);
}

/* A transfer's id is how far its object must reach. */
static int finish_object(struct check *check, struct transfers *transfers, struct buffer *content)
{
    struct object_name name = transfers_oldest(transfers)->name;
    uint64_t end = transfers_oldest(transfers)->id;
    buffer_clear(content);
    int result = transfers_finish(transfers, content, &check->cause);
    count(check, content);
    if (result == 0 && content->size < end)
        result = uplink_malformed(check->round->uplink, -EBADMSG, name.text, &check->cause);
    return judge(check, result, name.text);
}

static int check_data(struct check *check)
{
    struct uplink *uplink = check->round->uplink;
    AUTO_TRANSFERS transfers = {0};
    AUTO_BUFFER content = {0};
    inventory_tidy(&check->used);
    for (size_t next = 0; next < check->used.ranges.count;) {
        next = inventory_object_end(&check->used, next);
        struct data_range last = check->used.ranges.items[next - 1];
        uplink_has(uplink, &last);
        TRY(transfers_full(&transfers) ? finish_object(check, &transfers, &content) : 0);
        TRY(transfers_get(&transfers, uplink, last.offset + last.length,
                          data_name(last.object, last.edition)));
    }
    while (transfers.count)
        TRY(finish_object(check, &transfers, &content));
    return 0;
}

int round_verify(struct round *round, struct verification *verification)
{
    CLEANUP(check_free) struct check check = {round, .verification = verification};
    int result = sealed_check_key(round->uplink->sealed, PATIENT, &check.cause);
    TRY(judge(&check, result, "key"));
    uint64_t last = 0;
    result = round_survey(round, &last);
    check.cause = *round->error;
    if (result < 0 || last == 0)
        return judge(&check, result, entry_name(max_u64(last, round->position.number)).text);
    TRY(check_entries(&check, round->root, last));
    return check_data(&check);
}
