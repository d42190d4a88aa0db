#include "store/replay.h"

#include "store/format.h"
#include "store/pack/read.h"

#define WINDOW_SIZE (64 * KIB)
#define SPARE_BATCH (4 * MIB)

struct scan {
    struct log *log;
    const struct shelf *shelf;
    const struct replay *replay;
    bool recovering;
    struct log_point at;
    bool chained;     /* false after a gap or a pack, where the previous checksum is unknown */
    uint64_t spared;  /* the end of the last record that has a spare head */
    uint64_t durable; /* the log is proven to have been durable up to here */
    struct spare spare;

    /* A window on one segment. */
    struct buffer window;
    uint64_t window_position;
    uint64_t segment_start;
    uint64_t segment_end;
    uint64_t wary_until; /* a sector before this cannot be read */
    uint64_t unreadable; /* the last position at which not even a header could be read */
};

static void scan_free(struct scan *scan)
{
    spare_free(&scan->spare);
    buffer_free(&scan->window);
}

static int enter_segment(struct scan *scan, uint64_t position)
{
    struct segments *segments = &scan->log->segments;
    if (position >= scan->segment_start && position < scan->segment_end)
        return 0;
    uint64_t start = segments_start_of(segments, position);
    uint64_t end = 0;
    if (start != NO_SEGMENT)
        TRY(segments_end_of(segments, start, &end));
    scan->segment_start = start;
    scan->segment_end = min_u64(end, segments_start_after(segments, position));
    return 0;
}

static int fill_window(struct scan *scan, uint64_t position, size_t size)
{
    buffer_clear(&scan->window);
    if (!buffer_extend(&scan->window, size))
        return -ENOMEM;
    scan->window_position = position;
    int result = segments_read(&scan->log->segments, position, scan->window.data, size);
    if (result < 0)
        buffer_clear(&scan->window);
    return result;
}

/* Near a sector that cannot be read it asks for no more than is needed. */
static int move_window(struct scan *scan, uint64_t position, size_t size)
{
    size_t wanted = min_u64(WINDOW_SIZE, scan->segment_end - position);
    if (wanted > size && position >= scan->wary_until) {
        int result = fill_window(scan, position, wanted);
        if (result != -EIO)
            return result;
        scan->wary_until = position + wanted;
    }
    int result = fill_window(scan, position, size);
    /* In what was durable it is damage. Beyond that it must not pass for a tear. */
    if (result != -EIO || position >= scan->durable)
        return result;
    if (size == RECORD_HEADER_SIZE)
        scan->unreadable = position;
    return -ENODATA;
}

/* Shows at least `size` bytes at `position`. -ENODATA if the segment does not have them. */
static int look(struct scan *scan, uint64_t position, size_t size, struct slice *bytes)
{
    TRY(enter_segment(scan, position));
    if (position + size > scan->segment_end)
        return -ENODATA;
    if (position < scan->window_position ||
        position + size > scan->window_position + scan->window.size)
        TRY(move_window(scan, position, size));
    *bytes = slice_after(buffer_slice(&scan->window), position - scan->window_position);
    return 0;
}

/* -ENODATA if no whole head is there. */
static int head_at(struct scan *scan, uint64_t position, struct record *record)
{
    struct slice bytes;
    TRY(look(scan, position, RECORD_HEADER_SIZE, &bytes));
    if (!record_peek(bytes, record) || record->position != position)
        return -ENODATA;
    TRY(look(scan, position, record_head_size(record), &bytes));
    return record_decode(bytes, scan->log->salt, record) ? 0 : -ENODATA;
}

static int check_data(struct scan *scan, struct record *record)
{
    struct slice bytes;
    TRY(look(scan, record->position, record_end(record) - record->position, &bytes));
    record->head.data = bytes.data;
    const uint8_t *sums = bytes.data + RECORD_HEADER_SIZE + record->body_size;
    struct slice data = slice_of(bytes.data + record->head.size, record->data_size);
    return blocks_match(record_blob(record), 0, sums, data) ? 0 : -ENODATA;
}

/* The first whole head at or after `position`, in any segment. -ENODATA if there is none. */
static int search_head(struct scan *scan, uint64_t position, struct record *record)
{
    while (position != NO_SEGMENT) {
        int result = head_at(scan, position, record);
        if (result != -ENODATA)
            return result;
        uint64_t step = position == scan->unreadable
                            ? SECTOR_SIZE - (position - scan->segment_start) % SECTOR_SIZE
                            : 1;
        if (position + step + RECORD_HEADER_SIZE <= scan->segment_end)
            position += step;
        else
            position = segments_start_after(&scan->log->segments, position);
    }
    return -ENODATA;
}

/* The first spare head at or after `position`, or NULL. */
static int search_spare(struct scan *scan, uint64_t position, const struct record **record)
{
    struct segments *segments = &scan->log->segments;
    uint64_t start = segments_start_from(segments, position);
    for (*record = NULL; !*record && start != NO_SEGMENT && position < scan->spared;
         start = segments_start_after(segments, start)) {
        TRY(spare_load(&scan->spare, segments, scan->log->salt, start));
        *record = spare_from(&scan->spare, position);
    }
    return 0;
}

static int find_last_spare(struct scan *scan)
{
    struct segments *segments = &scan->log->segments;
    for (uint64_t start = segments_start_of(segments, NO_SEGMENT); start != NO_SEGMENT;
         start = segments_start_of(segments, start - 1)) {
        TRY(spare_load(&scan->spare, segments, scan->log->salt, start));
        size_t count = scan->spare.records.count;
        if (count)
            scan->spared = scan->durable = record_end(&scan->spare.records.items[count - 1]);
        if (count || start <= scan->at.position)
            break;
    }
    return 0;
}

/* Raises scan->durable past the current position if any later record gives grounds for it. */
static int seek_proof(struct scan *scan)
{
    for (uint64_t position = scan->at.position + 1; scan->durable <= scan->at.position;) {
        struct record later;
        int result = search_head(scan, position, &later);
        if (result < 0)
            return result == -ENODATA ? 0 : result;
        if (later.unsynced < UINT32_MAX && later.unsynced <= later.position)
            scan->durable = max_u64(scan->durable, later.position - later.unsynced);
        position = record_end(&later);
    }
    return 0;
}

static int pass_on(struct scan *scan, const struct record *record)
{
    struct log *log = scan->log;
    scan->at = log_point_after(record);
    scan->chained = true;
    if (scan->recovering && record->position >= scan->spared) {
        put_bytes(&log->unspared, record->head);
        if (log->unspared.size > SPARE_BATCH) {
            spare_append(&log->segments, buffer_slice(&log->unspared));
            buffer_clear(&log->unspared);
        }
    }
    return scan->replay->record(scan->replay->context, record);
}

static bool follows(const struct scan *scan, const struct record *record)
{
    return record->position == scan->at.position &&
           (!scan->chained || record->previous == (uint32_t)scan->at.last_sum);
}

/* Gets past a record that was durable and is not whole. */
static int pass_damage(struct scan *scan)
{
    const struct replay *replay = scan->replay;
    uint64_t position = scan->at.position;
    struct record record;
    const struct record *spare = NULL;
    TRY(search_spare(scan, position, &spare));
    int result = head_at(scan, position, &record);
    if (result != -ENODATA)
        TRY(result);
    const struct record *head = result == 0 && follows(scan, &record) ? &record : spare;
    if (head && follows(scan, head)) {
        TRY(replay->damage(replay->context, position, record_end(head), false));
        return pass_on(scan, head);
    }

    TRY(search_spare(scan, position + 1, &spare));
    result = search_head(scan, position + 1, &record);
    if (result != -ENODATA)
        TRY(result);
    uint64_t next =
        min_u64(result == 0 ? record.position : NO_SEGMENT, spare ? spare->position : NO_SEGMENT);
    const struct pack *pack = shelf_next(scan->shelf, PACK_HEADS, position);
    next = min_u64(next, pack ? pack->start : NO_SEGMENT);
    scan->at.position = next == NO_SEGMENT ? scan->durable : next;
    scan->chained = false;
    return replay->damage(replay->context, position, scan->at.position, true);
}

/* Only the bytes that its own facts refer to must still be there. */
static int verify_packed(void *context, const struct record *record)
{
    struct scan *scan = context;
    const struct replay *replay = scan->replay;
    struct change change;
    if (change_decode(record_body(record), record_blob(record), &change) < 0)
        return replay->record(replay->context, record);
    AUTO_BUFFER data = {0};
    int result = buffer_extend(&data, change.blob.size) ? 0 : -ENOMEM;
    for (struct facts facts = facts_of(&change); result == 0 && data.size && facts_next(&facts);) {
        const struct piece *piece = &facts.fact.piece;
        if (facts.fact.kind == FACT_RANGE && piece->blob.address == change.blob.address &&
            piece->blob.size == change.blob.size)
            result = log_read_data_in(scan->log, scan->shelf, change.blob, piece->skip, data.data,
                                      piece->length);
    }
    if (result == -EIO)
        result = replay->damage(replay->context, record->position, record_end(record), false);
    return result < 0 ? result : replay->record(replay->context, record);
}

static int pass_packed_damage(void *context, uint64_t from, uint64_t to, bool lost)
{
    const struct replay *replay = ((struct scan *)context)->replay;
    return replay->damage(replay->context, from, to, lost);
}

static int pass_pack(struct scan *scan, struct pack *pack, uint64_t until)
{
    const struct replay verifying = {verify_packed, pass_packed_damage, .context = scan};
    TRY(shelf_replay(scan->shelf, pack, (struct range){scan->at.position, until},
                     scan->replay->verify ? &verifying : scan->replay));
    scan->at = (struct log_point){.position = pack->end};
    scan->chained = false;
    return 1;
}

/* 1 after a step, 0 at the end of the log. */
static int step(struct scan *scan)
{
    struct record record;
    int result = head_at(scan, scan->at.position, &record);
    if (result == 0 && (!follows(scan, &record) || record_end(&record) > scan->segment_end))
        result = -ENODATA;
    /* Data that was durable is checked when it is read; a torn tail must be found now. */
    if (result == 0 && (scan->at.position >= scan->durable || scan->replay->verify))
        result = check_data(scan, &record);
    if (result == 0) {
        TRY(pass_on(scan, &record));
        return 1;
    }
    if (result != -ENODATA)
        return result;
    TRY(seek_proof(scan));
    if (scan->at.position >= scan->durable)
        return 0;
    TRY(pass_damage(scan));
    return 1;
}

static int run(struct scan *scan, uint64_t until)
{
    struct segments *segments = &scan->log->segments;
    TRY(enter_segment(scan, scan->at.position));
    if (until == NO_SEGMENT && scan->segment_end == scan->at.position &&
        scan->at.position >= shelf_end(scan->shelf) &&
        segments_start_after(segments, scan->at.position) == NO_SEGMENT)
        return 0;
    if (until == NO_SEGMENT)
        TRY(find_last_spare(scan));
    else
        scan->spared = scan->durable = until;
    scan->durable = max_u64(scan->durable, shelf_end(scan->shelf));
    scan->chained &= !shelf_find(scan->shelf, PACK_HEADS, scan->at.position - 1);
    int result = 1;
    while (result > 0 && scan->at.position < until) {
        struct pack *pack = shelf_find(scan->shelf, PACK_HEADS, scan->at.position);
        result = pack ? pass_pack(scan, pack, until) : step(scan);
    }
    return result < 0 ? result : 0;
}

int log_replay(struct log *log, struct log_point from, uint64_t until, const struct replay *replay)
{
    AUTO_SHELF *shelf = log_shelf(log);
    CLEANUP(scan_free) struct scan scan = {log, shelf, replay, .at = from, .chained = true};
    return run(&scan, until);
}

int log_replay_range(struct log *log, const struct shelf *shelf, struct range range,
                     const struct replay *replay)
{
    CLEANUP(scan_free) struct scan scan = {log, shelf, replay, .at.position = range.from};
    return run(&scan, range.to);
}

/* Cuts the segment at `start` off at `end`, if it is longer, and makes it durable. */
static int settle_segment(struct segments *segments, uint64_t start, uint64_t end)
{
    struct io *io = segments->io;
    uint64_t present_end = 0;
    TRY(segments_end_of(segments, start, &present_end));
    if (present_end == start)
        return 0;
    struct segment *segment = NULL;
    TRY(segments_acquire(segments, start, &segment));
    int result = present_end > end ? io->truncate(io, segment->file, end - start) : 0;
    if (result == 0)
        result = io->sync(io, segment->file);
    segments_release(segments, segment);
    return result;
}

/* What cannot be read is left for the scan to judge, and a full disk must mount. */
static int write_again(struct scan *scan, uint64_t position)
{
    struct segments *segments = &scan->log->segments;
    TRY(enter_segment(scan, position));
    if (position >= scan->segment_end)
        return 0;
    struct segment *segment = NULL;
    TRY(segments_acquire(segments, position, &segment));
    int result = 0;
    for (; result == 0 && position < scan->segment_end; position += WINDOW_SIZE) {
        if (fill_window(scan, position, min_u64(WINDOW_SIZE, scan->segment_end - position)) == -EIO)
            continue;
        struct slice bytes = buffer_slice(&scan->window);
        result = bytes.size ? segments->io->write(segments->io, segment->file,
                                                  position - segment->start, &bytes, 1)
                            : -ENOMEM;
    }
    segments_release(segments, segment);
    return result == -ENOSPC || result == -EDQUOT ? 0 : result;
}

/*
 * A killed daemon leaves records that only the page cache has. After a failed sync Linux even takes
 * their pages for clean, so all that is not proven durable is written once more.
 */
static int sync_tail(struct scan *scan)
{
    struct segments *segments = &scan->log->segments;
    TRY(find_last_spare(scan));
    uint64_t proven = max_u64(max_u64(scan->at.position, scan->spared), shelf_end(scan->shelf));
    for (uint64_t start = segments_start_from(segments, scan->at.position); start != NO_SEGMENT;
         start = segments_start_after(segments, start)) {
        TRY(write_again(scan, max_u64(start, proven)));
        TRY(settle_segment(segments, start, NO_SEGMENT));
    }
    return segments->io->sync_folder(segments->io, LOG_FOLDER);
}

static int cut_tail(struct segments *segments, uint64_t end)
{
    bool removed = false;
    uint64_t start = segments_start_of(segments, NO_SEGMENT);
    for (; start != NO_SEGMENT && start >= end; start = segments_start_of(segments, NO_SEGMENT)) {
        TRY(segments_remove(segments, start));
        removed = true;
    }
    if (removed)
        TRY(segments->io->sync_folder(segments->io, LOG_FOLDER));
    return start == NO_SEGMENT ? 0 : settle_segment(segments, start, end);
}

static int has_tail(struct segments *segments, uint64_t position, bool *tail)
{
    uint64_t start = segments_start_of(segments, NO_SEGMENT);
    uint64_t end = 0;
    if (start != NO_SEGMENT)
        TRY(segments_end_of(segments, start, &end));
    *tail = end != position || start == position;
    return 0;
}

int log_recover(struct log *log, struct log_point from, const struct replay *replay)
{
    struct segments *segments = &log->segments;
    CLEANUP(scan_free)
    struct scan scan = {log, log->shelf, replay, .recovering = true, .at = from, .chained = true};
    bool tail = false;
    TRY(has_tail(segments, from.position, &tail));
    if (tail || from.position < shelf_end(log->shelf)) {
        TRY(sync_tail(&scan));
        TRY(run(&scan, NO_SEGMENT));
        TRY(cut_tail(segments, scan.at.position));
        spare_append(segments, buffer_slice(&log->unspared)); /* the log is whole without them */
        buffer_free(&log->unspared);
    }
    log->end = scan.at;
    log->durable = scan.at.position;
    log->spares_synced = from.position;
    return 0;
}
