/*
 * What a remote sends, once it is decrypted: an entry with its records, and an inventory. Whatever
 * is accepted must keep the promises that the replay relies on.
 */
#include <assert.h>

#include "sync/entry.h"
#include "volume/volume.h"

static void check_fact(const struct fact *fact)
{
    assert(fact->kind != FACT_SETTING);
    if (fact->kind == FACT_NAME)
        assert(name_is_valid(fact->name) &&
               (fact->ino != ROOT_INO || !slice_is(fact->name, SPECIAL_NAME)));
    if (fact->kind == FACT_RANGE && fact->piece.blob.address) /* never one of this store's own */
        assert(fact->piece.blob.address >= BLOB_ELSEWHERE && fact->piece.blob.address != OWN_BLOB &&
               fact->piece.skip + fact->piece.length <= DATA_OBJECT_LIMIT);
}

static void decode_records(struct slice bytes)
{
    AUTO_RECORDS records = {.decoder = decoder_of(bytes)};
    struct trunk_record record;
    while (records_next(&records, &record) > 0) {
        uint64_t known = ENTRY_START + records.changes;
        if (record.kind == RECORD_SETTING) {
            assert(setting_is_shared(record.setting.name));
            assert(record.line <= known && record.moment <= known);
            continue;
        }
        assert(record.change.number == known && record.change.line < known);
        for (struct facts facts = facts_of(&record.change); facts_next(&facts);)
            check_fact(&facts.fact);
    }
}

static void decode_entry(struct slice bytes)
{
    AUTO_ENTRY entry = {0};
    if (buffer_set(&entry.bytes, bytes) < 0 || entry_decode(&entry) < 0)
        return;
    assert(name_is_valid(slice_text(entry.author.name)));
    for (size_t i = 0; i < entry.members.count; i++)
        assert(name_is_valid(slice_text(entry.members.items[i].name)));
    decode_records(entry.records);
}

static void decode_inventory(struct slice bytes)
{
    AUTO_INVENTORY inventory = {0};
    if (inventory_decode(bytes, &inventory) < 0)
        return;
    for (size_t i = 0; i < inventory.ranges.count; i++) {
        struct data_range range = inventory.ranges.items[i];
        bool has = inventory_has(&inventory, &range);
        assert(has && range.offset + range.length <= DATA_OBJECT_LIMIT);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    decode_entry(slice_of(data, size));
    decode_records(slice_of(data, size));
    decode_inventory(slice_of(data, size));
    return 0;
}
