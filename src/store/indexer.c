#include "store/indexer.h"

#include "store/apply.h"
#include "store/pack/read.h"
#include "store/rows.h"

/* Bounds the work of recovery. */
#define TAIL_LIMIT (256 * MIB)

static int ignore_record(void *context, const struct record *record)
{
    return 0;
}

static int note_loss(void *found, uint64_t from, uint64_t to, bool lost)
{
    *(bool *)found |= lost;
    return 0;
}

/*
 * Whether the log reached the point and has lost its record since, as opposed to holding something
 * else there. The index is then the only witness of the lost changes, and must not be thrown away.
 */
static bool has_lost_point(struct log *log, struct log_point point)
{
    AUTO_SHELF *shelf = log_shelf(log);
    bool lost = false;
    struct pack *pack = shelf_find(shelf, PACK_HEADS, point.last);
    if (pack) {
        shelf_replay(shelf, pack, (struct range){point.last, point.last + 1},
                     &(struct replay){ignore_record, note_loss, .context = &lost});
        return lost && point.position <= pack->end;
    }
    uint64_t start = segments_start_of(&log->segments, point.last);
    uint64_t next = segments_start_after(&log->segments, point.last);
    uint64_t end = 0;
    if (start != NO_SEGMENT && segments_end_of(&log->segments, start, &end) < 0)
        return false;
    return end <= point.last && next >= point.position &&
           (next != NO_SEGMENT || point.position <= shelf_end(shelf));
}

/* A pack keeps no checksums of records, so there a change is known by its number and time. */
static bool belongs_to_log(struct indexer *indexer)
{
    const struct checkpoint *reached = &indexer->reached;
    if (!log_has_point(indexer->log, reached->at))
        return has_lost_point(indexer->log, reached->at);
    AUTO_BUFFER head = {0};
    struct record record;
    struct change change;
    if (reached->at.position == 0 ||
        log_read_head(indexer->log, reached->at.last, &head, &record) < 0 ||
        change_decode(record.packed_body, record_blob(&record), &change) < 0)
        return true;
    return change.number == reached->head && change.time == reached->time;
}

static int read_checkpoint(struct indexer *indexer)
{
    AUTO_READER reader;
    indexer_begin(indexer, 0, &reader);
    struct key key;
    key_start(&key, ROW_CHECKPOINT);
    struct slice value;
    int result = row_get(&reader, &key, &value);
    TRY(result == -ENOENT ? -EUCLEAN : result);

    struct decoder decoder = decoder_of(value);
    struct checkpoint *reached = &indexer->reached;
    decoder_require(&decoder, get_varint(&decoder) == INDEX_LAYOUT);
    reached->at.position = get_varint(&decoder);
    reached->at.last = get_varint(&decoder);
    reached->at.last_sum = get_u64(&decoder);
    reached->head = get_varint(&decoder);
    reached->time = get_signed(&decoder);
    reached->losses = get_u8(&decoder);
    reached->gap.lost = get_u8(&decoder);
    reached->gap.from = get_varint(&decoder);
    reached->gap.to = get_varint(&decoder);
    reached->gap.after = reached->head;
    decoder_require(&decoder, get_varint(&decoder) == indexer->epoch);
    indexer->frozen_at = reached->at.position;
    return !decoder.failed && belongs_to_log(indexer) ? 0 : -EUCLEAN;
}

static int put_checkpoint(struct indexer *indexer)
{
    const struct checkpoint *reached = &indexer->reached;
    struct buffer *value = &indexer->value;
    buffer_clear(value);
    put_varint(value, INDEX_LAYOUT);
    put_varint(value, reached->at.position);
    put_varint(value, reached->at.last);
    put_u64(value, reached->at.last_sum);
    put_varint(value, reached->head);
    put_signed(value, reached->time);
    put_u8(value, reached->losses);
    put_u8(value, reached->gap.lost);
    put_varint(value, reached->gap.from);
    put_varint(value, reached->gap.to);
    put_varint(value, indexer->epoch);
    struct key key;
    key_start(&key, ROW_CHECKPOINT);
    return apply_row(indexer, &key);
}

int indexer_open(struct indexer *indexer, const char *folder, struct log *log, size_t memory_limit,
                 bool fresh)
{
    AUTO_SHELF *shelf = log_shelf(log);
    *indexer = (struct indexer){.log = log,
                                .epoch = shelf->epoch,
                                .memory_limit = memory_limit,
                                .commit_lock = PTHREAD_MUTEX_INITIALIZER};
    TRY(index_open(&indexer->index, folder, log->salt, fresh));
    return fresh ? 0 : read_checkpoint(indexer);
}

void indexer_close(struct indexer *indexer)
{
    index_close(&indexer->index);
    buffer_free(&indexer->value);
}

static void show_readers(struct indexer *indexer, struct index *index, struct shelf *shelf)
{
    /* Holding the old rows keeps the closing of their file out of the lock. */
    CLEANUP(index_end) struct index_reader old;
    index_begin(&indexer->index, &old);
    LOCKED(&indexer->log->shelf_lock);
    index_adopt(&indexer->index, index);
    if (shelf)
        indexer->log->shelf = shelf;
}

void indexer_adopt(struct indexer *indexer, struct indexer *other, struct shelf *shelf)
{
    LOCKED(&indexer->commit_lock);
    show_readers(indexer, &other->index, shelf);
    indexer->epoch = other->epoch;
    indexer->reached = other->reached;
    indexer->frozen_at = other->frozen_at;
}

void indexer_begin(struct indexer *indexer, uint64_t head, struct reader *reader)
{
    reader->log = indexer->log;
    reader->head = head;
    LOCKED(&indexer->log->shelf_lock);
    reader->shelf = indexer->log->shelf;
    reader->shelf->references++;
    index_begin(&indexer->index, &reader->index);
}

static int put_damage(struct indexer *indexer, const struct damage *damage)
{
    struct key key;
    key_start(&key, ROW_DAMAGE);
    key_add_number(&key, damage->from, WIDE);
    buffer_clear(&indexer->value);
    put_damage_row(&indexer->value, damage);
    return apply_row(indexer, &key);
}

static int feed_damage(void *context, uint64_t from, uint64_t to, bool lost)
{
    struct indexer *indexer = context;
    struct checkpoint *reached = &indexer->reached;
    struct damage damage = {from, to, lost, reached->head, 0};
    if (lost) {
        damage.from = reached->gap.lost ? reached->gap.from : from;
        reached->gap = damage;
        reached->losses = true;
    }
    return put_damage(indexer, &damage);
}

static int feed_note(struct indexer *indexer, struct slice name, struct slice value)
{
    struct key key;
    key_start(&key, ROW_NOTE);
    key_add_name(&key, name);
    if (value.size == 0)
        return index_remove(&indexer->index, key_slice(&key));
    return index_put(&indexer->index, key_slice(&key), value);
}

static int feed_change(struct indexer *indexer, const struct change *change, uint64_t position)
{
    struct checkpoint *reached = &indexer->reached;
    if (reached->gap.lost) {
        struct damage closed = reached->gap;
        closed.before = change->number;
        TRY(put_damage(indexer, &closed));
    }
    TRY(apply_change(indexer, change, position));
    reached->gap = (struct damage){0};
    reached->head = change->number;
    reached->time = change->time;
    return 0;
}

int indexer_feed(struct indexer *indexer, const struct record *record)
{
    struct slice body = record_body(record);
    struct change change;
    struct slice name;
    struct slice value;
    if (change_decode(body, record_blob(record), &change) == 0 && change_check(&change) == 0 &&
        change.number > indexer->reached.head)
        TRY(feed_change(indexer, &change, record->position));
    else if (note_decode(body, &name, &value) == 0)
        TRY(feed_note(indexer, name, value));
    else
        TRY(feed_damage(indexer, record->position, record_end(record), true));
    indexer->reached.at = log_point_after(record);
    return 0;
}

static int replay_record(void *context, const struct record *record)
{
    struct indexer *indexer = context;
    TRY(indexer_feed(indexer, record));
    return index_active_bytes(&indexer->index) > indexer->memory_limit ? indexer_flush(indexer) : 0;
}

struct replay indexer_replay(struct indexer *indexer)
{
    return (struct replay){.record = replay_record, .damage = feed_damage, .context = indexer};
}

bool indexer_is_full(const struct indexer *indexer)
{
    return index_active_bytes(&indexer->index) > indexer->memory_limit ||
           indexer->reached.at.position - indexer->frozen_at > TAIL_LIMIT;
}

int indexer_freeze(struct indexer *indexer)
{
    TRY(indexer_commit(indexer));
    TRY(put_checkpoint(indexer));
    TRY(index_freeze(&indexer->index));
    indexer->frozen_at = indexer->reached.at.position;
    return 0;
}

int indexer_commit(struct indexer *indexer)
{
    LOCKED(&indexer->commit_lock);
    if (!index_has_frozen(&indexer->index))
        return 0;
    TRY(log_sync_spares(indexer->log));
    return index_commit(&indexer->index);
}

int indexer_flush(struct indexer *indexer)
{
    TRY(indexer_freeze(indexer));
    return indexer_commit(indexer);
}
