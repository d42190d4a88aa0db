/*
 * The index against the log: a second index is built, and the two are compared row by row.
 *
 * Rows that carry a change number are compared up to the audit's head. The others may differ only
 * because writers go on, so those that do are compared again while writers wait.
 */
#include <stdio.h>

#include "store/audit/state.h"
#include "store/rows.h"

#define ROWS_PER_READER 4096
#define ROW_WORK 128 /* bytes of data that take as long as one row */
#define CATCH_UP_ROUNDS 8
#define CLOSE_ENOUGH (256 * KIB)

struct comparison {
    struct audit *audit;
    struct indexer built;
    uint64_t position; /* it has been fed up to here */
    bool locked;       /* writers are waiting */
    struct ARRAY(struct damage) losses;
    bool remembers; /* the store's index is older than a loss, and so knows more than the log */
    bool differs;
    uint64_t first_different; /* change, or 0 */
    struct buffer doubted;    /* keys, as strings */
};

static void comparison_free(struct comparison *comparison)
{
    indexer_close(&comparison->built);
    store_remove_new_index(comparison->audit->store);
    free(comparison->losses.items);
    buffer_free(&comparison->doubted);
}

static int feed_record(void *context, const struct record *record)
{
    struct comparison *comparison = context;
    struct job *job = &comparison->audit->job;
    TRY(indexer_replay(&comparison->built).record(&comparison->built, record));
    job->done = record->position;
    return comparison->locked ? 0 : job_step(job, 0, 32 * (uint64_t)record->body_size);
}

static int feed_damage(void *context, uint64_t from, uint64_t to, bool lost)
{
    struct indexer *built = &((struct comparison *)context)->built;
    return indexer_replay(built).damage(built, from, to, lost);
}

static int feed(struct comparison *comparison, uint64_t until)
{
    const struct job *job = &comparison->audit->job;
    struct range range = {comparison->position, until};
    comparison->position = until;
    return log_replay_range(job->log, job->shelf, range,
                            &(struct replay){feed_record, feed_damage, .context = comparison});
}

static int keep_loss(void *context, const struct damage *damage)
{
    struct comparison *comparison = context;
    return damage->lost ? array_push(&comparison->losses, *damage) : 0;
}

static int build(struct comparison *comparison)
{
    struct job *job = &comparison->audit->job;
    const struct store *store = job->store;
    char path[INDEX_PATH_SIZE + sizeof NEW_INDEX_SUFFIX];
    snprintf(path, sizeof path, "%s" NEW_INDEX_SUFFIX, store->index_path);
    TRY(indexer_open(&comparison->built, path, job->log, store->indexer.memory_limit, true));
    job_stage(job, "indexing", job->end);
    TRY(feed(comparison, job->end));
    AUTO_READER reader;
    indexer_begin(&comparison->built, job->head, &reader);
    return timeline_damage(&reader, keep_loss, comparison);
}

static int report_loss(const struct audit *audit, const struct damage *loss)
{
    uint64_t last = loss->before ? loss->before - 1 : audit->job.head;
    struct flaw flaw = {FLAW_LOST_CHANGES, .count = loss->to - loss->from, .first = loss->after + 1,
                        .last = last, .place = loss->from};
    char path[PACK_PATH_SIZE];
    const struct pack *pack = shelf_find(audit->job.shelf, PACK_HEADS, loss->from);
    uint64_t start = segments_start_of(&audit->job.log->segments, loss->from);
    uint64_t end = 0;
    TRY(pack || start == NO_SEGMENT ? 0 : segments_end_of(&audit->job.log->segments, start, &end));
    if (pack)
        pack_path(pack, path);
    else
        segment_path(LOG_FOLDER, loss->from < end ? start : loss->from, path);
    TRY(ranges_add(&audit->auditing.unreadable->heads, loss->from, loss->to));
    return audit_report(audit, flaw, path);
}

static int is_same_loss(void *context, const struct damage *damage)
{
    const struct damage *loss = context;
    return damage->lost && damage->from == loss->from && damage->to == loss->to;
}

static int find_remembered_losses(struct comparison *comparison)
{
    AUTO_READER reader;
    store_begin(comparison->audit->store, &reader);
    for (size_t i = 0; i < comparison->losses.count; i++) {
        int known = timeline_damage(&reader, is_same_loss, &comparison->losses.items[i]);
        TRY(known);
        comparison->remembers |= !known;
    }
    return 0;
}

/* The change that a row came with; 0 for a row that later records may replace. */
static uint64_t change_of(struct slice key)
{
    if (key.data[0] == ROW_LIVE || key.data[0] == ROW_NOTE || key.size <= NARROW)
        return 0;
    struct decoder decoder = decoder_of(slice_after(key, key.size - NARROW));
    uint64_t number = get_number(&decoder, NARROW);
    return key.data[0] == ROW_LINE ? number : CHANGE_LIMIT - number;
}

static int pass_remembered(const struct comparison *comparison, struct slice key, uint64_t change)
{
    struct decoder decoder = decoder_of(slice_of(key.data, key.size - NARROW));
    enum row_kind kind = get_u8(&decoder);
    if (kind == ROW_CHANGE)
        return ranges_add(&comparison->audit->forgotten, change, change + 1);
    if (kind != ROW_INODE && kind != ROW_ATTRIBUTE && kind != ROW_SETTING)
        return 0;
    uint64_t line = get_number(&decoder, NARROW);
    struct fact fact = {.kind = kind == ROW_INODE       ? FACT_INODE
                                : kind == ROW_ATTRIBUTE ? FACT_ATTRIBUTE
                                                        : FACT_SETTING};
    fact.ino = kind == ROW_SETTING ? 0 : get_number(&decoder, WIDE);
    if (kind != ROW_INODE)
        fact.name = get_name(&decoder);
    const struct auditing *auditing = &comparison->audit->auditing;
    return auditing->remembered(auditing->context, line, change, &fact);
}

/* `extra` means that only the store's index has the row. */
static int note_difference(struct comparison *comparison, struct slice key, bool extra)
{
    uint64_t change = change_of(key);
    if (change == 0) {
        put_string(&comparison->doubted, key);
        return buffer_status(&comparison->doubted);
    }
    if (change > comparison->audit->job.head)
        return 0;
    comparison->differs = true;
    if (!comparison->first_different || change < comparison->first_different)
        comparison->first_different = change;
    return extra && comparison->remembers ? pass_remembered(comparison, key, change) : 0;
}

/* Compares some rows of the kind that `from` has. Returns 1 and moves `from` if there are more. */
static int compare_rows(struct comparison *comparison, struct key *from)
{
    AUTO_READER own_reader;
    AUTO_READER built_reader;
    store_begin(comparison->audit->store, &own_reader);
    indexer_begin(&comparison->built, 0, &built_reader);
    struct cursor own;
    struct cursor built;
    struct slice kind = slice_of(from->bytes, 1);
    TRY(cursor_seek(&own, &own_reader.index, kind, key_slice(from)));
    TRY(cursor_seek(&built, &built_reader.index, kind, key_slice(from)));
    for (size_t count = 0; own.valid || built.valid; count++) {
        int order = !own.valid ? 1 : !built.valid ? -1 : slice_compare(own.key, built.key);
        struct slice key = order <= 0 ? own.key : built.key;
        if (count == ROWS_PER_READER) {
            key_set(from, key);
            return 1;
        }
        if (order || !slice_equal(own.value, built.value))
            TRY(note_difference(comparison, key, order < 0));
        TRY(order <= 0 ? cursor_next(&own) : 0);
        TRY(order >= 0 ? cursor_next(&built) : 0);
    }
    return 0;
}

static int compare(struct comparison *comparison)
{
    struct job *job = &comparison->audit->job;
    TRY(find_remembered_losses(comparison));
    job_stage(job, "checking the index", 0);
    /* The checkpoint, and what damage a replay has met, depend on when an index was built. */
    for (enum row_kind kind = ROW_CHECKPOINT + 1; kind < ROW_DAMAGE; kind++) {
        struct key from;
        key_start(&from, kind);
        int more = 0;
        while ((more = compare_rows(comparison, &from)) > 0)
            TRY(job_step(job, 0, ROWS_PER_READER * ROW_WORK));
        TRY(more);
    }
    return 0;
}

/* A note that only the index still has goes into the log again. */
static int restate_note(struct store *store, struct slice key, struct slice value)
{
    AUTO_BUFFER body = {0};
    put_note(&body, slice_of(key.data + 1, key.size - 2), value);
    TRY(buffer_status(&body));
    return store_append(store, buffer_slice(&body), slice_of(NULL, 0));
}

/* Under the write lock, with both indexes at the end of the log. */
static int compare_again(struct comparison *comparison, struct slice bytes)
{
    struct audit *audit = comparison->audit;
    AUTO_READER own_reader;
    AUTO_READER built_reader;
    store_begin(audit->store, &own_reader);
    indexer_begin(&comparison->built, 0, &built_reader);
    struct key key;
    key_set(&key, bytes);
    struct slice own = {0};
    struct slice built = {0};
    int result = row_get(&own_reader, &key, &own);
    TRY(or_absent(result));
    result = row_get(&built_reader, &key, &built);
    TRY(or_absent(result));
    if (slice_equal(own, built))
        return 0;
    comparison->differs = true;
    bool restate = audit->auditing.mend && comparison->remembers && bytes.data[0] == ROW_NOTE;
    return restate ? restate_note(audit->store, bytes, own) : 0;
}

static int conclude(struct comparison *comparison, bool damaged)
{
    struct audit *audit = comparison->audit;
    struct store *store = audit->store;
    for (size_t round = 0; round < CATCH_UP_ROUNDS &&
                           log_end(&store->log).position - comparison->position > CLOSE_ENOUGH;
         round++)
        TRY(feed(comparison, log_end(&store->log).position));

    LOCKED(&store->write_lock);
    comparison->locked = true;
    TRY(feed(comparison, log_end(&store->log).position));
    for (struct decoder keys = decoder_of(buffer_slice(&comparison->doubted));
         !damaged && keys.rest.size;)
        TRY(compare_again(comparison, get_string(&keys)));
    if (!damaged && (!audit->auditing.mend || comparison->remembers))
        return 0;

    /* The numbers of changes that were lost at the very end are not to be used again. */
    comparison->built.reached.head = store->head;
    indexer_adopt(&store->indexer, &comparison->built, NULL);
    background_notify(store);
    TRY(format_ensure_folder(store->io, INDEX_FOLDER));
    return store_move_new_index(store);
}

int audit_index(struct audit *audit)
{
    CLEANUP(comparison_free) struct comparison comparison = {.audit = audit};
    TRY(build(&comparison));
    for (size_t i = 0; i < comparison.losses.count; i++)
        TRY(report_loss(audit, &comparison.losses.items[i]));
    int result = compare(&comparison);
    bool damaged = result == -EUCLEAN;
    TRY(damaged ? 0 : result);
    TRY(conclude(&comparison, damaged));
    struct flaw flaw = {FLAW_INDEX, .first = comparison.first_different, .last = audit->job.head};
    bool wrong = damaged || (comparison.differs && !comparison.remembers);
    return wrong ? audit_report(audit, flaw, INDEX_FOLDER) : 0;
}

int audit_unlist_forgotten(struct audit *audit)
{
    struct store *store = audit->store;
    LOCKED(&store->write_lock);
    for (size_t i = 0; i < audit->forgotten.all.count; i++) {
        struct range range = audit->forgotten.all.items[i];
        for (uint64_t change = range.from; change < range.to; change++) {
            struct key key;
            key_start(&key, ROW_CHANGE);
            key_add_change(&key, change);
            TRY(index_remove(&store->indexer.index, key_slice(&key)));
        }
    }
    return 0;
}

static int covers(void *context, const struct damage *damage)
{
    const struct range *range = context;
    return damage->lost && damage->from <= range->from && damage->to >= range->to;
}

static int remembers_any(struct store *store, const struct ranges *heads)
{
    AUTO_READER reader;
    store_begin(store, &reader);
    for (size_t i = 0; i < heads->all.count; i++) {
        int known = timeline_damage(&reader, covers, &heads->all.items[i]);
        if (known <= 0)
            return known < 0 ? known : 1;
    }
    return 0;
}

static int pass_record(void *job, const struct record *record)
{
    return job_step(job, record_end(record) - record->position, record->body_size);
}

static int refuse_new_loss(void *job, uint64_t from, uint64_t to, bool lost)
{
    return job_meet_damage(job, from, to, lost);
}

/* The index may be all that is left of what was lost after the repair, be it only a note. */
static int expect_no_new_loss(struct job *job)
{
    TRY(job_accept_damage(job));
    job_stage(job, "reading", job->end);
    int result = log_replay_range(job->log, job->shelf, (struct range){0, job->end},
                                  &(struct replay){pass_record, refuse_new_loss, .context = job});
    return result == -EBADMSG ? -EIO : result;
}

int store_forget_given_up(struct store *store, const struct progress *progress, bool background)
{
    CLEANUP(given_up_free) struct given_up given_up = {0};
    TRY(given_up_load(store, &given_up));
    int remembers = remembers_any(store, &given_up.heads);
    if (remembers <= 0)
        return remembers;
    AUTO_JOB job;
    TRY(job_begin(&job, store, progress, background));
    TRY(expect_no_new_loss(&job));
    LOCKED(&store->write_lock);
    TRY(store_rebuild(store));
    background_notify(store);
    return 1;
}
