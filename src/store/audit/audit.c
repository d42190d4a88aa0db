/* The course of an audit, the format and the packs, and which data can be read. */
#include "store/audit/state.h"
#include "store/packing.h"

#define LOST_END_NOTE slice_text("check/lost-end")
#define SPARE_FORMAT_FILE SPARE_FOLDER "/" FORMAT_FILE
#define FORMAT_LIMIT (4 * KIB)
#define CHANGE_WORK 1024 /* bytes of data that take as long as one change */

static int read_small_file(struct io *io, const char *path, struct buffer *content)
{
    int result = io_read_file(io, path, FORMAT_LIMIT, content);
    if (result < 0)
        buffer_clear(content);
    return result == -ENOENT || result == -EIO || result == -EFBIG ? 0 : result;
}

static int audit_format(struct audit *audit)
{
    struct store *store = audit->store;
    AUTO_BUFFER first = {0};
    AUTO_BUFFER spare = {0};
    struct format found;
    TRY(read_small_file(store->io, FORMAT_FILE, &first));
    TRY(read_small_file(store->io, SPARE_FORMAT_FILE, &spare));
    bool good = format_read(store->io, "", &found, NULL) == 0 && found.salt == store->format.salt;
    if (good && slice_equal(buffer_slice(&first), buffer_slice(&spare)))
        return 0;
    const char *file = good ? SPARE_FORMAT_FILE : FORMAT_FILE;
    TRY(audit_report(audit, (struct flaw){.kind = FLAW_FORMAT}, file));
    if (!audit->auditing.mend)
        return 0;
    TRY(set_aside(store->folder, file));
    LOCKED(&store->write_lock);
    return format_write(store->io, &store->format);
}

static int take_pack_fault(void *context, const struct pack_fault *fault)
{
    struct audit *audit = context;
    struct flaw flaw = {.kind = fault->lost ? FLAW_PACK_LOSS : FLAW_PACK};
    if (!fault->lost)
        return audit_report(audit, flaw, fault->path);
    slice_copy(flaw.file, slice_text(fault->path));
    return array_push(&audit->lost_packs, flaw);
}

/* Adds the pack's readable literals to the set. Given a flaw, it reads them, and counts the rest.
 */
static int survey_literals(struct audit *audit, struct pack *pack, struct flaw *flaw)
{
    const struct directory *directory = NULL;
    int result = pack_directory(pack, &directory);
    if (result < 0)
        return result == -EIO ? 0 : result;
    AUTO_BUFFER bytes = {0};
    for (size_t i = 0; i < directory->of[FRAME_LITERALS].count; i++) {
        const struct frame *frame = &directory->of[FRAME_LITERALS].items[i];
        result = flaw ? pack_read_frame(pack, FRAME_LITERALS, i, &bytes) : 0;
        if (result == 0)
            TRY(ranges_add(&audit->literals, frame->first, frame->first + frame->span));
        else if (result == -EIO)
            flaw->place += hash_mix(frame->first);
        else
            return result;
        TRY(job_step(&audit->job, 0, flaw ? frame->size : 0));
    }
    return 0;
}

static int survey_packs(struct audit *audit)
{
    const struct packs *packs = &audit->job.shelf->of[PACK_DATA];
    for (size_t i = 0; i < packs->count; i++) {
        char path[PACK_PATH_SIZE];
        pack_path(packs->items[i], path);
        struct flaw *flaw = NULL;
        for (size_t at = 0; !flaw && at < audit->lost_packs.count; at++) {
            if (strcmp(audit->lost_packs.items[at].file, path) == 0)
                flaw = &audit->lost_packs.items[at];
        }
        TRY(survey_literals(audit, packs->items[i], flaw));
        uint64_t serial = packs->items[i]->serial;
        TRY(flaw ? ranges_add(&audit->auditing.unreadable->packs, serial, serial + 1) : 0);
    }
    ranges_settle(&audit->literals);
    for (size_t i = 0; i < audit->lost_packs.count; i++)
        TRY(audit->auditing.flaw(audit->auditing.context, &audit->lost_packs.items[i]));
    return 0;
}

/* What is to be mended must take no more records. */
static int take_log(struct audit *audit)
{
    struct store *store = audit->store;
    struct job *job = &audit->job;
    if (audit->auditing.mend) {
        TRY(job_take_log(job, true));
    } else {
        LOCKED(&store->write_lock);
        job->head = store->head;
        job->end = log_end(job->log).position;
    }
    return store_sync(store); /* which also writes the spare heads */
}

int store_note_lost_end(struct store *store)
{
    if (store->claimed <= store->head)
        return 0;
    AUTO_BUFFER value = {0};
    put_varint(&value, store->head + 1);
    put_varint(&value, store->claimed);
    TRY(buffer_status(&value));
    TRY(store_put_note(store, LOST_END_NOTE, buffer_slice(&value)));
    store->claimed = 0;
    return store_sync(store);
}

static struct flaw lost_end(uint64_t first, uint64_t last)
{
    return (struct flaw){FLAW_LOST_END, .first = first, .last = last,
                         .place = hash_mix(first) + last};
}

int reader_lost_end(struct reader *reader, struct flaw *flaw)
{
    struct slice value;
    TRY(reader_note(reader, LOST_END_NOTE, &value));
    struct decoder decoder = decoder_of(value);
    uint64_t first = get_varint(&decoder);
    *flaw = lost_end(first, get_varint(&decoder));
    return 0;
}

static int audit_lost_end(struct audit *audit)
{
    struct store *store = audit->store;
    AUTO_READER reader;
    store_begin(store, &reader);
    struct flaw flaw = lost_end(reader.head + 1, store->claimed);
    int result = store->claimed > reader.head ? 0 : reader_lost_end(&reader, &flaw);
    if (result < 0)
        return or_absent(result);
    return audit_report(audit, flaw, "");
}

int audit_begin(struct store *store, const struct auditing *auditing, struct audit **audit)
{
    struct audit *begun = *audit = calloc(1, sizeof **audit);
    if (!begun)
        return -ENOMEM;
    begun->store = store;
    begun->auditing = *auditing;
    forget_cached_files(store->folder);
    TRY(audit_format(begun));
    TRY(store_verify_packs(store, auditing->mend, &auditing->progress, take_pack_fault, begun));
    TRY(job_begin(&begun->job, store, &auditing->progress, false));
    TRY(take_log(begun));
    TRY(survey_packs(begun));
    TRY(audit_segments(begun));
    TRY(audit_index(begun));
    return audit_lost_end(begun);
}

void audit_end(struct audit **audit)
{
    struct audit *ended = TAKE(*audit);
    if (!ended)
        return;
    audit_free_patches(ended);
    job_end(&ended->job);
    free(ended->lost_packs.items);
    ranges_free(&ended->literals);
    ranges_free(&ended->doubtful);
    ranges_free(&ended->forgotten);
    free(ended);
}

uint64_t audit_head(const struct audit *audit)
{
    return audit->job.head;
}

uint64_t audit_length(const struct audit *audit)
{
    return audit->job.end;
}

struct reading {
    struct job *job;
    change_fn each;
    void *context;
};

static int pass_change(void *context, const struct record *record)
{
    const struct reading *reading = context;
    struct change change;
    if (change_decode(record_body(record), record_blob(record), &change) == 0)
        TRY(reading->each(reading->context, &change));
    reading->job->done = record->position;
    return job_step(reading->job, 0, CHANGE_WORK + record->body_size);
}

static int pass_over_damage(void *context, uint64_t from, uint64_t to, bool lost)
{
    return 0;
}

int audit_changes(struct audit *audit, change_fn each, void *context)
{
    struct job *job = &audit->job;
    job_stage(job, "checking versions", job->end);
    struct reading reading = {job, each, context};
    return log_replay_range(job->log, job->shelf, (struct range){0, job->end},
                            &(struct replay){pass_change, pass_over_damage, .context = &reading});
}

static int require_literals(void *literals, struct extent extent)
{
    return ranges_hold(literals, extent.literal, extent.literal + extent.length) ? 0 : -EIO;
}

/* 0 if the piece is sound. -EIO if it is packed and is not, and 1 if only reading it can tell. */
static int judge_piece(struct audit *audit, struct piece piece)
{
    uint64_t key = piece.blob.address + piece.skip;
    if (!piece.blob.address || piece.blob.address >= BLOB_ELSEWHERE)
        return 0;
    if (shelf_find(audit->job.shelf, PACK_DATA, piece.blob.address))
        return shelf_extents(audit->job.shelf, key, piece.length, require_literals,
                             &audit->literals);
    return ranges_count(&audit->doubtful, key, key + piece.length) > 0;
}

static int try_block(struct audit *audit, struct piece block)
{
    uint8_t bytes[DATA_BLOCK_SIZE];
    int result = judge_piece(audit, block);
    return result <= 0 ? result
                       : log_read_data_in(audit->job.log, audit->job.shelf, block.blob, block.skip,
                                          bytes, block.length);
}

int audit_unreadable(struct audit *audit, struct piece piece, piece_fn each, void *context)
{
    int result = judge_piece(audit, piece);
    if (result <= 0 && result != -EIO)
        return result;
    uint64_t end = piece.offset + piece.length;
    uint64_t bad_from = piece.offset;
    for (uint64_t at = piece.offset, to = 0; at < end; at = to) {
        uint64_t within = (piece.skip + (at - piece.offset)) % DATA_BLOCK_SIZE;
        to = min_u64(end, at + DATA_BLOCK_SIZE - within);
        result = try_block(audit, piece_cut(piece, at, to));
        if (result == -EIO)
            continue;
        if (result == 0 && bad_from < at) {
            struct piece bad = piece_cut(piece, bad_from, at);
            result = each(context, &bad);
        }
        if (result)
            return result;
        bad_from = to;
    }
    struct piece bad = piece_cut(piece, bad_from, end);
    return bad.length ? each(context, &bad) : 0;
}
