/*
 * The segments and their spare files. They are read by name, and not through the log's descriptors,
 * so that what is found is what the next mount would find.
 */
#include "store/audit/state.h"
#include "store/packing.h"

#define SPARE_BATCH (4 * MIB)

struct inspection {
    struct audit *audit;
    struct io *io;
    struct range range;
    char path[SEGMENT_PATH_SIZE];
    int file; /* negative while there is none */
    uint64_t size;
    bool written;
    bool lost; /* both copies of some head */
    struct spare spare;
    struct buffer bytes;    /* of the record in hand */
    struct buffer unspared; /* heads to be appended to the spare file */
    struct flaw heads;
    struct flaw spares;
    struct flaw blocks;
};

static void inspection_free(struct inspection *inspection)
{
    if (inspection->file >= 0)
        inspection->io->close(inspection->io, inspection->file);
    spare_free(&inspection->spare);
    buffer_free(&inspection->bytes);
    buffer_free(&inspection->unspared);
}

static void count_at(struct flaw *flaw, uint64_t position)
{
    flaw->count++;
    flaw->place += hash_mix(position);
}

static int open_for_mending(struct inspection *inspection)
{
    struct io *io = inspection->io;
    inspection->written = true;
    if (inspection->file < 0)
        inspection->file = io->open(io, inspection->path, IO_CREATE);
    return inspection->file < 0 ? inspection->file : 0;
}

static int write_back(struct inspection *inspection, uint64_t position, struct slice bytes)
{
    TRY(open_for_mending(inspection));
    return inspection->io->write(inspection->io, inspection->file,
                                 position - inspection->range.from, &bytes, 1);
}

static int inspect_head(struct inspection *inspection, const struct record *record)
{
    if (slice_starts(buffer_slice(&inspection->bytes), record->head))
        return 0;
    count_at(&inspection->heads, record->position);
    /* Reads take their checksums from this copy. */
    TRY(ranges_add(&inspection->audit->doubtful, record->position, record_end(record)));
    return inspection->audit->auditing.mend ? write_back(inspection, record->position, record->head)
                                            : 0;
}

/* A file that was removed under a running daemon can still be read through the log. */
static int rescue_block(struct inspection *inspection, struct blob blob, size_t skip, size_t size)
{
    uint8_t bytes[DATA_BLOCK_SIZE];
    int result = log_read_data_in(inspection->audit->job.log, NULL, blob, skip, bytes, size);
    if (result < 0)
        return result == -EIO ? 0 : result;
    return write_back(inspection, blob_data_position(blob) + skip, slice_of(bytes, size));
}

static int inspect_blocks(struct inspection *inspection, const struct record *record)
{
    struct blob blob = record_blob(record);
    const uint8_t *sums = record->head.data + RECORD_HEADER_SIZE + record->body_size;
    for (size_t block = 0; block < block_count(blob.size); block++) {
        size_t skip = block * DATA_BLOCK_SIZE;
        struct slice data = slice_of(inspection->bytes.data + record->head.size + skip,
                                     min_u64(blob.size - skip, DATA_BLOCK_SIZE));
        uint64_t end = blob_data_position(blob) + skip + data.size;
        if (end - inspection->range.from <= inspection->size &&
            blocks_match(blob, block, sums + block * BLOCK_SUM_SIZE, data))
            continue;
        uint64_t key = blob.address + skip;
        count_at(&inspection->blocks, key);
        TRY(ranges_add(&inspection->audit->doubtful, key, key + data.size));
        if (inspection->audit->auditing.mend)
            TRY(rescue_block(inspection, blob, skip, data.size));
    }
    return 0;
}

static int append_spares(struct inspection *inspection)
{
    TRY(buffer_status(&inspection->unspared));
    struct log *log = inspection->audit->job.log;
    LOCKED(&log->sync_lock); /* a sync appends to spare files too */
    TRY(spare_append(&log->segments, buffer_slice(&inspection->unspared)));
    buffer_clear(&inspection->unspared);
    return 0;
}

/* After a crash the newest records lack spares until the next mount. That is no damage. */
static int inspect_spare(struct inspection *inspection, const struct record *record)
{
    const struct record *spare = spare_from(&inspection->spare, record->position);
    const struct audit *audit = inspection->audit;
    if (spare ? spare->position == record->position
              : audit->job.end - record->position <= audit->auditing.unrecovered)
        return 0;
    count_at(&inspection->spares, record->position);
    if (audit->auditing.mend)
        put_bytes(&inspection->unspared, record->head);
    return inspection->unspared.size > SPARE_BATCH ? append_spares(inspection) : 0;
}

static int inspect_record(void *context, const struct record *record)
{
    struct inspection *inspection = context;
    size_t size = record_end(record) - record->position;
    buffer_clear(&inspection->bytes);
    if (!buffer_extend(&inspection->bytes, size))
        return -ENOMEM;
    TRY(read_what_is_there(inspection->io, inspection->file,
                           record->position - inspection->range.from, inspection->bytes.data,
                           size));
    TRY(inspect_head(inspection, record));
    TRY(inspect_blocks(inspection, record));
    TRY(inspect_spare(inspection, record));

    /* A segment that was cut short gets its length back, so that what is left of it replays. */
    uint64_t end = record_end(record) - inspection->range.from;
    if (inspection->audit->auditing.mend && end > inspection->size) {
        TRY(open_for_mending(inspection));
        TRY(inspection->io->truncate(inspection->io, inspection->file, end));
    }
    return job_step(&inspection->audit->job, size, max_u64(size, DATA_BLOCK_SIZE));
}

/* Lost heads are reported where the numbers of their changes are known. */
static int inspect_damage(void *context, uint64_t from, uint64_t to, bool lost)
{
    struct inspection *inspection = context;
    if (!lost)
        return 0;
    inspection->lost = true;
    TRY(ranges_add(&inspection->audit->auditing.unreadable->heads, from, to));
    return ranges_add(&inspection->audit->doubtful, from, to);
}

static int make_durable(struct inspection *inspection)
{
    struct io *io = inspection->io;
    if (inspection->written) {
        TRY(io->sync(io, inspection->file));
        TRY(io->sync_folder(io, LOG_FOLDER));
    }
    if (!inspection->spares.count || !inspection->audit->auditing.mend)
        return 0;
    TRY(append_spares(inspection));
    return spare_sync(&inspection->audit->job.log->segments, inspection->range.from);
}

static int report_flaws(const struct inspection *inspection)
{
    const struct audit *audit = inspection->audit;
    char spare_path[SEGMENT_PATH_SIZE];
    segment_path(SPARE_FOLDER, inspection->range.from, spare_path);
    TRY(inspection->heads.count ? audit_report(audit, inspection->heads, inspection->path) : 0);
    TRY(inspection->blocks.count ? audit_report(audit, inspection->blocks, inspection->path) : 0);
    return inspection->spares.count ? audit_report(audit, inspection->spares, spare_path) : 0;
}

static int inspect(struct audit *audit, struct range range)
{
    struct log *log = audit->job.log;
    struct io *io = audit->store->io;
    CLEANUP(inspection_free)
    struct inspection inspection = {audit,
                                    io,
                                    range,
                                    .heads.kind = FLAW_HEADS,
                                    .spares.kind = FLAW_SPARES,
                                    .blocks.kind = FLAW_BLOCKS};
    segment_path(LOG_FOLDER, range.from, inspection.path);
    inspection.file = io->open(io, inspection.path, audit->auditing.mend ? IO_WRITE : IO_READ);
    if (inspection.file != -ENOENT)
        TRY(inspection.file < 0 ? inspection.file
                                : io->size(io, inspection.file, &inspection.size));
    TRY(spare_load(&inspection.spare, &log->segments, log->salt, range.from));
    TRY(log_replay_range(log, NULL, range,
                         &(struct replay){inspect_record, inspect_damage, .context = &inspection}));
    TRY(make_durable(&inspection));
    if (inspection.lost || inspection.blocks.count)
        TRY(ranges_add(&audit->auditing.unreadable->segments, range.from, range.to));
    return report_flaws(&inspection);
}

int audit_segments(struct audit *audit)
{
    struct job *job = &audit->job;
    AUTO_ARRAY struct units units = {0};
    TRY(job_units(job, PACK_DATA, &units));
    job_stage(job, "checking the log", store_pack_status(audit->store).unpacked);
    for (size_t i = 0; i < units.count; i++) {
        if (!units.items[i].pack)
            TRY(inspect(audit, units.items[i].range));
    }
    ranges_settle(&audit->doubtful);
    return 0;
}
