#include "sync/replayer.h"

#include "store/rewrite.h"
#include "store/timeline.h"
#include "sync/restate.h"
#include "sync/trunk.h"

#define CHANGES_FOR_STEP 1024

static struct store *store_of(const struct replayer *replayer)
{
    return replayer->round->uplink->store;
}

static bool is_joining(const struct replayer *replayer)
{
    return !replayer->round->volume;
}

void replayer_free(struct replayer *replayer)
{
    inbox_free(&replayer->inbox);
    nesting_free(&replayer->nesting);
    for (size_t i = 0; i < replayer->settings.count; i++) {
        free(replayer->settings.items[i].name);
        buffer_free(&replayer->settings.items[i].value);
    }
    free(replayer->settings.items);
    free(replayer->lines.items);
    records_free(&replayer->records);
    free(replayer->numbers.items);
}

static int add_line(struct replayer *replayer, uint64_t line)
{
    return array_push(&replayer->lines, (struct replayed_line){{line, 0}, !replayer->anew});
}

/* `model` gives the change that does it. */
static int start_line(struct replayer *replayer, const struct change *model, struct point from,
                      uint64_t *line)
{
    AUTO_EDIT edit;
    TRY(edit_begin_like(&edit, store_of(replayer), model));
    edit_line(&edit, from.line, from.moment);
    *line = edit.change.number;
    return edit_commit(&edit, NO_DATA);
}

static struct change own_change(uint64_t line)
{
    return (struct change){
        .line = line, .made = clock_wall(), .op = OP_SYNC, .actor = caller_self().actor};
}

/* 1 if the note tells of such a replay, and then sets where that began. */
static int recall(struct store *store, uint64_t first, bool anew, struct point *start)
{
    AUTO_READER reader;
    store_begin(store, &reader);
    struct decoder note = {0};
    int result = reader_note(&reader, slice_text(REPLAY_NOTE), &note.rest);
    if (result < 0)
        return or_absent(result);
    if (get_varint(&note) != first || get_u8(&note) != anew)
        return 0;
    start->line = get_varint(&note);
    start->moment = get_varint(&note);
    TRY(decoder_status(&note));
    return 1;
}

int replayer_has_begun_anew(const struct round *round)
{
    struct point start = {0};
    TRY(recall(round->uplink->store, round->root, true, &start));
    /* The note can outlast the merge. */
    return start.line > max_u64(round->position.base, round->position.merged);
}

static int remember(struct replayer *replayer, uint64_t first)
{
    AUTO_BUFFER note = {0};
    put_varint(&note, first);
    put_u8(&note, replayer->anew);
    put_varint(&note, replayer->trunk.line);
    put_varint(&note, replayer->trunk.moment);
    TRY(buffer_status(&note));
    return store_put_note(store_of(replayer), slice_text(REPLAY_NOTE), buffer_slice(&note));
}

static int refuse_to_resume(const struct replayer *replayer)
{
    return error_set(replayer->round->error, -ESTALE,
                     "the remote has changed too much since an earlier join stopped; remove the "
                     "unfinished store, and join again");
}

static int choose_line(struct replayer *replayer)
{
    const struct position *position = &replayer->round->position;
    if (is_joining(replayer))
        return store_head(store_of(replayer)) ? refuse_to_resume(replayer) : 0;
    struct point from = {position->line, position->moment};
    if (from.line != MAIN_LINE && !replayer->anew) { /* chains of lines must stay short */
        replayer->trunk = from;
        return 0;
    }
    struct change model = own_change(MAIN_LINE);
    TRY(start_line(replayer, &model, replayer->anew ? (struct point){0} : from,
                   &replayer->trunk.line));
    replayer->trunk.moment = replayer->trunk.line;
    return 0;
}

int replayer_begin(struct replayer *replayer, struct round *round, uint64_t first, bool anew)
{
    struct store *store = round->uplink->store;
    *replayer = (struct replayer){round, {round, .ledger = {.store = store}}, .anew = anew};
    int recalled = recall(store, first, anew, &replayer->trunk);
    TRY(recalled);
    if (!recalled) {
        TRY(choose_line(replayer));
        TRY(remember(replayer, first));
    }
    replayer->passing = recalled;
    replayer->passed = replayer->trunk.moment;
    if (replayer->trunk.line != MAIN_LINE && replayer->trunk.line != round->position.line)
        TRY(add_line(replayer, replayer->trunk.line));
    /* The note keeps pruning away from now on. Bytes that it had already given up must go first. */
    return store_needs_sweep(store) ? store_sweep(store, &round->progress) : 0;
}

/* 1 and its number, if an earlier attempt made the change. */
static int pass_over(struct replayer *replayer, const struct change *model, uint64_t *number)
{
    struct stub stub;
    AUTO_LOADED loaded = {0};
    AUTO_READER reader;
    store_begin(store_of(replayer), &reader);
    const struct change *found = &loaded.change;
    for (*number = replayer->passed + 1; *number <= reader.head; ++*number) {
        TRY(timeline_stub(&reader, *number, &stub));
        if (stub.number != *number || stub.line != model->line)
            continue;
        TRY(timeline_load(&reader, *number, &loaded));
        if (found->blob.address && !found->facts.size)
            continue; /* it only carries data */
        if (found->made != model->made || found->op != model->op)
            return refuse_to_resume(replayer);
        replayer->passed = *number;
        return 1;
    }
    replayer->passing = false;
    return 0;
}

static int make_change(struct replayer *replayer, const struct change *change,
                       const struct change *model, uint64_t *number)
{
    struct inbox *inbox = &replayer->inbox;
    struct change carrier = *model;
    carrier.op = OP_SYNC;
    TRY(inbox_prepare(inbox, change, &carrier));

    AUTO_EDIT edit;
    TRY(edit_begin_like(&edit, store_of(replayer), model));
    AUTO_RESTATER restater = {.edit = &edit};
    for (size_t i = 0; i < inbox->facts.count; i++)
        TRY(restate(&restater, &inbox->facts.items[i]));
    TRY(restate_finish(&restater));
    TRY(edit_commit(&edit, buffer_slice(&inbox->data)));
    edit_end(&edit);
    *number = edit.change.number;
    return inbox_stored(inbox, *number);
}

static uint64_t local_line(const struct replayer *replayer, uint64_t line)
{
    return line == MAIN_LINE ? replayer->trunk.line : replayer->numbers.items[line];
}

/* A root repeats history. The start of each line, as far as this store had it, is not shown twice.
 */
static void hide_if_known(struct replayer *replayer, const struct change *model, uint64_t number)
{
    const struct member *maker = members_find(&replayer->round->members, model->actor.machine);
    bool known = model->op == OP_SYNC || (maker && maker->number && model->made <= maker->time);
    for (size_t i = replayer->lines.count; i-- > 0;) {
        struct replayed_line *line = &replayer->lines.items[i];
        if (line->arrival.line != model->line)
            continue;
        line->has_news |= !known;
        line->arrival.after = line->has_news ? line->arrival.after : number;
        return;
    }
}

/* In a new store the trunk keeps its times, and the side lines must not turn its clock back. */
static int64_t local_time(struct replayer *replayer, const struct trunk_record *record)
{
    if (!is_joining(replayer))
        return 0;
    if (record->change.line == MAIN_LINE && !record->starts_line)
        replayer->time = record->change.time;
    return replayer->time;
}

static int replay_change(struct replayer *replayer, const struct trunk_record *record)
{
    struct change model = record->change;
    model.line = local_line(replayer, model.line);
    model.time = local_time(replayer, record);
    TRY(nesting_note(&replayer->nesting, &record->change));
    uint64_t number = 0;
    int passed = replayer->passing ? pass_over(replayer, &model, &number) : 0;
    TRY(passed);
    if (!passed)
        TRY(record->starts_line ? start_line(replayer, &model, replayer->trunk, &number)
                                : make_change(replayer, &record->change, &model, &number));
    TRY(array_push(&replayer->numbers, number));
    TRY(record->starts_line ? add_line(replayer, number) : 0);
    if (model.line == replayer->trunk.line)
        replayer->trunk.moment = number;
    if (replayer->anew && !is_joining(replayer))
        hide_if_known(replayer, &model, number);
    replayer->round->counts.received += model.op != OP_SYNC;
    return number % CHANGES_FOR_STEP ? 0 : round_step(replayer->round, "receiving");
}

static int keep_setting(struct replayer *replayer, const struct trunk_record *record)
{
    TRY(array_push(&replayer->settings,
                   (struct incoming_setting){.present = record->setting.present}));
    struct incoming_setting *kept = &replayer->settings.items[replayer->settings.count - 1];
    kept->name = strndup((const char *)record->setting.name.data, record->setting.name.size);
    if (record->moment) {
        put_varint(&kept->value, local_line(replayer, record->line));
        put_varint(&kept->value, replayer->numbers.items[record->moment]);
    }
    put_bytes(&kept->value, record->setting.value);
    return kept->name ? buffer_status(&kept->value) : -ENOMEM;
}

/* The records are gone through twice: to check them and ask for their data, and then in earnest. */
static int expect_part(struct replayer *replayer, struct slice bytes)
{
    struct records *records = &replayer->records;
    uint64_t changes = records->changes;
    size_t lines = records->lines.count;
    struct trunk_record record;
    int result = 0;
    records->decoder = decoder_of(bytes);
    while ((result = records_next(records, &record)) > 0) {
        if (record.kind == RECORD_CHANGE)
            TRY(inbox_expect(&replayer->inbox, &record.change));
    }
    records->changes = changes;
    records->lines.count = lines;
    return result;
}

static int replay_records(struct replayer *replayer, struct slice bytes)
{
    TRY(expect_part(replayer, bytes));
    struct trunk_record record;
    int result = 0;
    replayer->records.decoder = decoder_of(bytes);
    while ((result = records_next(&replayer->records, &record)) > 0)
        TRY(record.kind == RECORD_CHANGE ? replay_change(replayer, &record)
                                         : keep_setting(replayer, &record));
    return result;
}

static int replay_part(void *context, struct slice bytes, const char *name)
{
    struct replayer *replayer = context;
    struct round *round = replayer->round;
    round->error->text[0] = 0;
    int result = replay_records(replayer, bytes);
    if (round->error->text[0])
        return result;
    return uplink_malformed(round->uplink, result, name, round->error);
}

int replayer_add(struct replayer *replayer, const struct trunk_entry *entry)
{
    replayer->records.changes = replayer->records.lines.count = replayer->numbers.count = 0;
    TRY(array_push(&replayer->numbers, 0));
    TRY(array_push(&replayer->numbers, replayer->trunk.moment));
    return trunk_parts(replayer->round->uplink, entry, replay_part, replayer,
                       replayer->round->error);
}

int replayer_check(const struct replayer *replayer)
{
    AUTO_READER reader;
    store_begin(store_of(replayer), &reader);
    int result = nesting_check(&replayer->nesting,
                               view_of(&reader, replayer->trunk.line, replayer->trunk.moment));
    if (result != -ELOOP)
        return result;
    return error_set(replayer->round->error, result,
                     "the trunk on %s puts a directory inside itself or in two places; run "
                     "'yore check --repair' and 'yore sync' on the machine that sent it",
                     replayer->round->uplink->config.url);
}

int replayer_graft(struct replayer *replayer, uint32_t machine)
{
    const struct position *position = &replayer->round->position;
    struct change model = own_change(MAIN_LINE);
    TRY(start_line(replayer, &model, (struct point){position->line, position->moment},
                   &model.line));
    TRY(add_line(replayer, model.line));
    model.actor.machine = machine;
    AUTO_EDIT edit;
    TRY(edit_begin_like(&edit, store_of(replayer), &model));
    TRY(restate_view(&edit, view_of(&edit.reader, replayer->trunk.line, replayer->trunk.moment)));
    replayer->trunk = (struct point){model.line, edit.change.number};
    return edit_commit(&edit, NO_DATA);
}
