/*
 * Records, their bodies, and the recovery of a log. Whatever is done to the files, recovery passes
 * on only records that were written, in order, and their data reads right or not at all.
 */
#include <assert.h>

#include "crash/must.h"
#include "forged_log.h"
#include "store/change.h"
#include "store/format.h"
#include "store/replay.h"

#define SALT 1

struct reading {
    const struct forged_log *forged;
    struct log *log;
    size_t next; /* the first record that may still come */
    size_t passed;
};

/* False if the body is no change. */
static bool encode_again(struct slice body, struct blob blob, struct buffer *again)
{
    struct change change;
    if (change_decode(body, blob, &change) < 0 || change_check(&change) < 0)
        return false;
    put_change(again, &change);
    for (struct facts facts = facts_of(&change); facts_next(&facts);) {
        const struct piece *piece = &facts.fact.piece;
        assert(facts.fact.kind != FACT_NAME || name_is_valid(facts.fact.name));
        assert(facts.fact.kind != FACT_RANGE || !piece->blob.address ||
               piece->skip + piece->length <= piece->blob.size);
        put_fact(again, &change, &facts.fact);
    }
    return true;
}

/* A number can be spelt in several ways, so it is the second encoding that must stay the same. */
static void check_body(struct slice body, struct blob blob)
{
    AUTO_BUFFER first = {0};
    AUTO_BUFFER second = {0};
    if (encode_again(body, blob, &first))
        MUST(encode_again(buffer_slice(&first), blob, &second) &&
             slice_equal(buffer_slice(&first), buffer_slice(&second)));
    struct slice name;
    struct slice value;
    MUST(note_decode(body, &name, &value) < 0 || name.size <= SETTING_KEY_LIMIT);
}

static int take_record(void *context, const struct record *record)
{
    struct reading *reading = context;
    const struct forged_record *written = NULL;
    do {
        assert(reading->next < reading->forged->count);
        written = &reading->forged->records[reading->next++];
    } while (written->position != record->position);
    assert(slice_equal(record_body(record), written->body));
    assert(record->data_size == written->data.size);
    reading->passed++;
    check_body(written->body, record_blob(record));

    uint8_t data[4 * DATA_BLOCK_SIZE];
    size_t size = record->data_size;
    int result = size ? log_read_data(reading->log, record_blob(record), 0, data, size) : 0;
    assert(result == 0 ? slice_equal(slice_of(data, size), written->data)
                       : result == -EIO && reading->forged->blows);
    return 0;
}

static int take_damage(void *context, uint64_t from, uint64_t to, bool lost)
{
    const struct reading *reading = context;
    assert(reading->forged->blows && from < to);
    return 0;
}

static size_t recover(struct disk *disk, const struct forged_log *forged)
{
    CLEANUP(log_close) struct log log;
    struct reading reading = {forged, .log = &log};
    const struct replay replay = {take_record, take_damage, .context = &reading};
    MUST(log_open(&log, &disk->io, IO_WRITE, SALT) == 0);
    MUST(log_recover(&log, (struct log_point){0}, &replay) == 0);
    return reading.passed;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct record record;
    MUST(!record_decode(slice_of(data, size), SALT, &record) || record.head.size <= size);

    AUTO_DISK *disk = disk_new();
    MUST(format_ensure_folder(&disk->io, LOG_FOLDER) == 0);
    MUST(format_ensure_folder(&disk->io, SPARE_FOLDER) == 0);
    struct forged_log forged;
    forge_log(disk, SALT, slice_of(data, size), &forged);
    size_t passed = recover(disk, &forged);
    MUST(forged.blows || passed == forged.count);
    MUST(recover(disk, &forged) == passed);
    return 0;
}
