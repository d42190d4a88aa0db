#include "sync/entry.h"

#include <sys/stat.h>

#include "store/record.h"
#include "volume/volume.h"

#define ENTRY_VERSION 1

void put_member(struct buffer *buffer, const struct member *member)
{
    put_string(buffer, slice_text(member->name));
    put_varint(buffer, member->number);
    put_entry_id(buffer, member->id);
    put_signed(buffer, member->time);
}

void get_member(struct decoder *decoder, struct member *member)
{
    struct slice name = get_string(decoder);
    decoder_require(decoder, machine_name_is_valid(name));
    memset(member->name, 0, sizeof member->name);
    slice_copy(member->name, decoder->failed ? NO_DATA : name);
    member->number = get_at_most(decoder, CHANGE_LIMIT);
    member->id = get_entry_id(decoder);
    member->time = get_signed(decoder);
}

void entry_free(struct trunk_entry *entry)
{
    free(entry->members.items);
    free(entry->parts.items);
    buffer_free(&entry->bytes);
    *entry = (struct trunk_entry){0};
}

void put_entry(struct buffer *buffer, const struct trunk_entry *entry)
{
    put_varint(buffer, ENTRY_VERSION);
    put_u32(buffer, entry->author.machine);
    put_member(buffer, &entry->author);
    put_entry_id(buffer, entry->previous);
    put_varint(buffer, entry->root);
    put_varint(buffer, entry->epoch);
    put_u64(buffer, entry->inventory);
    put_varint(buffer, entry->members.count);
    for (size_t i = 0; i < entry->members.count; i++) {
        put_u32(buffer, entry->members.items[i].machine);
        put_member(buffer, &entry->members.items[i]);
    }
    put_varint(buffer, entry->parts.count);
    for (size_t i = 0; i < entry->parts.count; i++)
        put_u64(buffer, entry->parts.items[i]);
    put_bytes(buffer, entry->records);
}

static struct member get_machine(struct decoder *decoder)
{
    struct member member = {.machine = get_u32(decoder)};
    decoder_require(decoder, member.machine != 0);
    get_member(decoder, &member);
    return member;
}

int entry_decode(struct trunk_entry *entry)
{
    struct decoder decoder = decoder_of(buffer_slice(&entry->bytes));
    if (get_varint(&decoder) > ENTRY_VERSION)
        return -EPROTONOSUPPORT;
    entry->author = get_machine(&decoder);
    entry->previous = get_entry_id(&decoder);
    entry->root = get_at_most(&decoder, entry->author.number);
    entry->epoch = get_at_most(&decoder, EPOCH_LIMIT - 1);
    entry->inventory = get_u64(&decoder);
    decoder_require(&decoder, entry->root > 0 && !entry->epoch == !entry->inventory);
    entry->members.count = entry->parts.count = 0;
    for (uint64_t count = get_varint(&decoder); count && !decoder.failed; count--)
        TRY(array_push(&entry->members, get_machine(&decoder)));
    for (uint64_t count = get_varint(&decoder); count && !decoder.failed; count--)
        TRY(array_push(&entry->parts, get_u64(&decoder)));
    entry->records = decoder.rest;
    return decoder_status(&decoder);
}

bool setting_is_shared(struct slice name)
{
    return slice_starts(name, slice_text("snapshot")) || slice_starts(name, slice_text("policy"));
}

static uint64_t rank_of(const struct fact *fact)
{
    return fact->kind == FACT_INODE ? UINT64_MAX : fact->kind;
}

int fact_compare(const struct fact *a, const struct fact *b)
{
    if ((a->kind == FACT_NAME) != (b->kind == FACT_NAME))
        return a->kind == FACT_NAME ? 1 : -1;
    if (a->ino != b->ino)
        return compare_u64(a->ino, b->ino);
    if (a->kind != b->kind)
        return compare_u64(rank_of(a), rank_of(b));
    if (a->kind == FACT_RANGE)
        return compare_u64(a->piece.offset, b->piece.offset);
    return a->kind == FACT_INODE ? 0 : slice_compare(a->name, b->name);
}

static bool fact_is_sound(const struct fact *fact, const struct fact *before)
{
    if (before->kind && fact_compare(before, fact) >= 0)
        return false;
    switch (fact->kind) {
    case FACT_INODE:
        return fact->ino != ROOT_INO || (S_ISDIR(fact->inode.mode) && fact->inode.links);
    case FACT_NAME:
        return fact->target != ROOT_INO && fact->target != fact->ino &&
               (fact->ino != ROOT_INO || !slice_is(fact->name, SPECIAL_NAME));
    case FACT_RANGE:
        if (before->kind == FACT_RANGE && before->ino == fact->ino &&
            before->piece.offset + before->piece.length > fact->piece.offset)
            return false;
        return !fact->piece.blob.address || fact->piece.blob.address >= BLOB_ELSEWHERE;
    default:
        return fact->kind == FACT_ATTRIBUTE;
    }
}

static bool has_line(const struct records *records, uint64_t line)
{
    return line == MAIN_LINE ||
           (records->lines.count && bsearch(&line, records->lines.items, records->lines.count,
                                            sizeof line, compare_numbers));
}

static int decode_change(struct records *records, struct slice body, struct trunk_record *record)
{
    struct change *change = &record->change;
    TRY(change_decode(body, (struct blob){0}, change));
    if (change->number != ENTRY_START + ++records->changes || !has_line(records, change->line))
        return -EBADMSG;
    struct facts facts = facts_of(change);
    for (struct fact before = {0}; facts_next(&facts); before = facts.fact) {
        record->starts_line = facts.fact.kind == FACT_LINE && !before.kind &&
                              !facts.decoder.rest.size && change->line == MAIN_LINE;
        if (!record->starts_line && !fact_is_sound(&facts.fact, &before))
            return -EBADMSG;
    }
    TRY(decoder_status(&facts.decoder));
    return record->starts_line ? array_push(&records->lines, change->number) : 0;
}

static int decode_setting(const struct records *records, struct slice body,
                          struct trunk_record *record)
{
    struct decoder decoder = decoder_of(slice_after(body, 1));
    struct fact *setting = &record->setting;
    *setting = (struct fact){.kind = FACT_SETTING};
    setting->name = get_bytes(&decoder, get_at_most(&decoder, SETTING_KEY_LIMIT));
    setting->present = get_at_most(&decoder, 1);
    decoder_require(&decoder, setting_is_shared(setting->name) &&
                                  !memchr(setting->name.data, 0, setting->name.size));
    if (setting->present && slice_starts(setting->name, slice_text(SNAPSHOT_SETTINGS))) {
        record->line = get_varint(&decoder);
        record->moment = get_at_most(&decoder, ENTRY_START + records->changes);
        decoder_require(&decoder, has_line(records, record->line) && record->moment > 0 &&
                                      record->moment >= record->line);
    }
    setting->value = decoder.rest;
    decoder_require(&decoder, setting->value.size <= VALUE_LIMIT);
    return decoder_status(&decoder);
}

void records_free(struct records *records)
{
    free(records->lines.items);
}

int records_next(struct records *records, struct trunk_record *record)
{
    if (!records->decoder.rest.size)
        return decoder_status(&records->decoder);
    struct slice body = get_string(&records->decoder);
    if (!body.size)
        return -EBADMSG;
    *record = (struct trunk_record){.kind = body.data[0]};
    TRY(record->kind == RECORD_SETTING ? decode_setting(records, body, record)
                                       : decode_change(records, body, record));
    return 1;
}

void seam_free(struct seam *seam)
{
    buffer_free(&seam->bytes);
}

int seam_add(struct seam *seam, struct slice part, bool last, struct slice *whole)
{
    struct buffer *bytes = &seam->bytes;
    if (seam->given) {
        bytes->size -= seam->given;
        memmove(bytes->data, bytes->data + seam->given, bytes->size);
    }
    uint8_t *end = buffer_extend(bytes, part.size);
    if (!end)
        return -ENOMEM;
    slice_copy(end, part);
    struct decoder decoder = decoder_of(buffer_slice(bytes));
    size_t rest = bytes->size;
    for (get_string(&decoder); !decoder.failed; get_string(&decoder))
        rest = decoder.rest.size;
    /* What can never become a record is given too, for records_next to refuse. */
    seam->given = last || rest > RECORD_BODY_LIMIT + KIB ? bytes->size : bytes->size - rest;
    *whole = slice_of(bytes->data, seam->given);
    return 0;
}
