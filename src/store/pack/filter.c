#include "store/pack/filter.h"

#include <xxhash.h>

#include "store/pack/heads.h"
#include "store/pack/sweep.h"

struct filter {
    struct job *job;
    const struct rewrite *rewrite;
    struct filtered *filtered;
    struct range positions; /* where the changes to be filtered are */
    uint64_t newest;        /* the position of the newest change */
    struct map notes;       /* where each note was last written, by the hash of its name */
    struct buffer body;
    bool after_loss; /* no change has come since */

    /* Of the unit in hand. */
    struct heads_writer writer;
    bool writing;
    bool changed;
    uint64_t old_bytes;
    uint64_t new_bytes;
};

static void filter_free(struct filter *filter)
{
    heads_close(&filter->writer);
    map_free(&filter->notes);
    buffer_free(&filter->body);
}

void replacement_add(struct replacement *replacement, const struct fact *fact)
{
    const struct change *change = &replacement->change;
    if (replacement->body->size == 0)
        put_change(replacement->body, change);
    struct fact stated = *fact;
    if (fact->kind == FACT_RANGE && change->blob.address &&
        fact->piece.blob.address == change->blob.address)
        stated.piece.blob.address = OWN_BLOB;
    if (replacement->body->size <= RECORD_BODY_LIMIT)
        put_fact(replacement->body, change, &stated);
}

static int check_replacement(const struct change *original, struct slice body)
{
    struct change change;
    if (body.size > RECORD_BODY_LIMIT || change_decode(body, original->blob, &change) < 0 ||
        change_check(&change) < 0 || change.number != original->number ||
        change.line != original->line)
        return -EINVAL;
    return 0;
}

/* Leaves in `body` what is to be stored, which is nothing if the change goes. */
static int judge_change(struct filter *filter, const struct record *record,
                        const struct change *change, struct slice *body)
{
    const struct rewrite *rewrite = filter->rewrite;
    /* With no change between them, two losses would look like a new and larger one. */
    bool needed = record->position >= filter->newest || filter->after_loss;
    filter->after_loss = false;
    if (change->number < rewrite->first || change->number > rewrite->last)
        return 0;
    struct replacement replacement = {*change, &filter->body};
    buffer_clear(&filter->body);
    int verdict = rewrite->filter(rewrite->context, change, &replacement);
    if (verdict <= VERDICT_KEEP)
        return verdict;
    if (verdict == VERDICT_DROP && !needed) {
        filter->filtered->dropped++;
        body->size = 0;
        return 0;
    }
    if (verdict == VERDICT_DROP)
        buffer_clear(&filter->body);
    if (filter->body.size == 0)
        put_change(&filter->body, &replacement.change);
    TRY(buffer_status(&filter->body));
    if (slice_equal(*body, buffer_slice(&filter->body)))
        return 0;
    *body = buffer_slice(&filter->body);
    ++*(verdict == VERDICT_DROP ? &filter->filtered->dropped : &filter->filtered->replaced);
    return check_replacement(change, *body);
}

static uint64_t note_hash(const struct filter *filter, struct slice name)
{
    return XXH3_64bits_withSeed(name.data, name.size, filter->job->log->salt) | 1;
}

static int judge(struct filter *filter, const struct record *record, struct slice *body)
{
    struct change change;
    struct slice name;
    struct slice value;
    if (change_decode(*body, record_blob(record), &change) == 0)
        return judge_change(filter, record, &change, body);
    if (filter->rewrite->drop_notes && note_decode(*body, &name, &value) == 0) {
        const struct map_slot *last = map_find(&filter->notes, note_hash(filter, name));
        if (value.size == 0 || (last && last->number > record->position))
            body->size = 0;
    }
    return 0;
}

static int filter_record(void *context, const struct record *record)
{
    struct filter *filter = context;
    struct slice old = record_body(record);
    struct slice body = old;
    TRY(judge(filter, record, &body));
    filter->changed |= body.data != old.data || body.size != old.size;
    filter->old_bytes += old.size;
    filter->new_bytes += body.size;
    if (body.size)
        TRY(live_add(&filter->filtered->live, record, body));
    if (body.size && filter->writing)
        TRY(heads_add(&filter->writer, record, body));
    filter->job->done = record->position;
    return job_step(filter->job, 0, 4 * old.size);
}

static int filter_loss(void *context, uint64_t from, uint64_t to, bool lost)
{
    struct filter *filter = context;
    if (!lost)
        return 0;
    TRY(filter->rewrite->despite_lost_changes ? job_meet_damage(filter->job, from, to, lost)
                                              : -EBADMSG);
    filter->after_loss = true;
    return filter->writing ? heads_add_loss(&filter->writer, from, to) : 0;
}

static int filter_unit(struct filter *filter, struct unit unit)
{
    struct job *job = filter->job;
    const struct rewrite *rewrite = filter->rewrite;
    bool concerned = rewrite->drop_notes || (unit.range.from < filter->positions.to &&
                                             unit.range.to > filter->positions.from);
    filter->writing = concerned && !rewrite->dry_run;
    filter->changed = false;
    filter->old_bytes = filter->new_bytes = 0;
    if (filter->writing)
        TRY(heads_open(&filter->writer, job, unit.range));
    TRY(log_replay_range(job->log, job->shelf, unit.range,
                         &(struct replay){filter_record, filter_loss, .context = filter}));

    filter->filtered->changed |= filter->changed;
    if (unit.pack && filter->new_bytes < filter->old_bytes)
        filter->filtered->heads_freed +=
            unit.pack->size * (filter->old_bytes - filter->new_bytes) / filter->old_bytes;
    if (!filter->writing)
        return filter->changed && !concerned ? -EUCLEAN : 0;
    if (filter->changed)
        TRY(heads_finish(&filter->writer));
    heads_close(&filter->writer);
    if (!filter->changed)
        job_drop_pack(job);
    return 0;
}

static int position_of(struct store *store, uint64_t moment, uint64_t *position)
{
    AUTO_READER reader;
    store_begin(store, &reader);
    struct stub stub = {0};
    int result = timeline_stub(&reader, moment, &stub);
    *position = stub.position;
    return or_absent(result);
}

static int survey_record(void *context, const struct record *record)
{
    struct filter *filter = context;
    struct slice name;
    struct slice value;
    if (note_decode(record_body(record), &name, &value) == 0)
        TRY(map_put_number(&filter->notes, note_hash(filter, name), record->position));
    return job_step(filter->job, 0, record->body_size);
}

int filter_log(struct job *job, const struct rewrite *rewrite, struct filtered *filtered)
{
    CLEANUP(filter_free) struct filter filter = {job, rewrite, .filtered = filtered};
    struct store *store = job->store;
    TRY(HEALING(store, position_of(store, rewrite->first, &filter.positions.from)));
    TRY(HEALING(store, position_of(store, rewrite->last, &filter.positions.to)));
    filter.positions.to++;
    TRY(HEALING(store, position_of(store, job->head, &filter.newest)));

    job_stage(job, "reading", job->end);
    if (rewrite->drop_notes)
        TRY(log_replay_range(job->log, job->shelf, (struct range){0, job->end},
                             &(struct replay){survey_record, filter_loss, .context = &filter}));
    filter.after_loss = false;
    AUTO_ARRAY struct units units = {0};
    TRY(job_units(job, PACK_HEADS, &units));
    for (size_t i = 0; i < units.count; i++)
        TRY(filter_unit(&filter, units.items[i]));
    ranges_settle(&filtered->live);
    return 0;
}
