#include "store/log.h"

#include "store/format.h"
#include "store/pack/list.h"

#define DEFAULT_SEGMENT_SIZE (64 * MIB)
#define KEPT_BUFFER_SIZE MIB
#define CACHE_LIMIT (48 * MIB)

int log_open(struct log *log, struct io *io, enum io_mode mode, uint64_t salt)
{
    *log = (struct log){
        .salt = salt,
        .segment_size = DEFAULT_SEGMENT_SIZE,
        .sync_lock = PTHREAD_MUTEX_INITIALIZER,
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .spare_lock = PTHREAD_MUTEX_INITIALIZER,
        .shelf_lock = PTHREAD_MUTEX_INITIALIZER,
        .cache = cache_of(CACHE_LIMIT),
    };
    TRY(segments_load(&log->segments, io, mode));
    log->shelf = shelf_copy(&(struct shelf){.cache = &log->cache, .segments = &log->segments});
    TRY(log->shelf ? list_load(log->shelf, salt, mode != IO_READ) : -ENOMEM);
    log->sealed = shelf_sealed(log->shelf);
    return 0;
}

void log_close(struct log *log)
{
    shelf_free_packs(log->shelf);
    shelf_release(&log->shelf);
    cache_free(&log->cache);
    segments_free(&log->segments);
    buffer_free(&log->head);
    buffer_free(&log->unspared);
    spare_free(&log->spare);
    free(log->unsynced.items);
}

struct log_point log_end(struct log *log)
{
    LOCKED(&log->lock);
    return log->end;
}

struct shelf *log_shelf(struct log *log)
{
    LOCKED(&log->shelf_lock);
    log->shelf->references++;
    return log->shelf;
}

int log_fail(struct log *log, int code)
{
    int none = 0;
    atomic_compare_exchange_strong(&log->failure, &none, code);
    return code;
}

/* Goes on in the last segment if that ends where the log does and has room; else starts one. */
static int choose_segment(struct log *log)
{
    struct segments *segments = &log->segments;
    uint64_t position = log->end.position;
    uint64_t start = segments_start_of(segments, position);
    uint64_t end = NO_SEGMENT;
    if (start < position && start >= log->sealed && position - start < log->segment_size)
        TRY(segments_end_of(segments, start, &end));

    struct segment *segment = NULL;
    if (end == position)
        TRY(segments_acquire(segments, position, &segment));
    else
        TRY(segments_create(segments, position, &segment));

    LOCKED(&log->lock);
    if (array_push(&log->unsynced, segment) < 0) {
        segments_release(segments, segment);
        return -ENOMEM;
    }
    log->folder_unsynced |= end != position;
    log->active = segment;
    return 0;
}

static int write_record(struct log *log, const struct record *record, struct slice data)
{
    struct io *io = log->segments.io;
    uint64_t offset = record->position - log->active->start;
    const struct slice parts[] = {record->head, data};
    int result = io->write(io, log->active->file, offset, parts, data.size ? 2 : 1);
    if (result == 0)
        return 0;
    /* A full disk is the one failure that leaves no doubt, once the partial record is cut off. */
    bool full = result == -ENOSPC || result == -EDQUOT;
    return full && io->truncate(io, log->active->file, offset) == 0 ? result
                                                                    : log_fail(log, result);
}

int log_append(struct log *log, struct slice body, struct slice data, struct record *record)
{
    TRY(log->failure);
    if (!log->active || log->end.position - log->active->start >= log->segment_size)
        TRY(choose_segment(log));
    if (log->head.capacity > KEPT_BUFFER_SIZE)
        buffer_free(&log->head);

    *record = (struct record){
        .position = log->end.position,
        .previous = (uint32_t)log->end.last_sum,
        .unsynced = (uint32_t)min_u64(log->end.position - log->durable, UINT32_MAX),
    };
    TRY(record_encode(record, log->salt, body, data, &log->head));
    TRY(write_record(log, record, data));

    LOCKED(&log->lock);
    log->end = log_point_after(record);
    put_bytes(&log->unspared, record->head);
    return 0;
}

/* What one sync has taken on. */
struct batch {
    uint64_t end;
    size_t segment_count;
    bool folder;
    struct buffer heads;
};

static struct batch take_batch(struct log *log)
{
    LOCKED(&log->lock);
    struct batch batch = {log->end.position, log->unsynced.count, log->folder_unsynced,
                          log->unspared};
    log->folder_unsynced = false;
    log->unspared = (struct buffer){0};
    return batch;
}

static struct segment *unsynced_segment(struct log *log, size_t at)
{
    LOCKED(&log->lock);
    return at < log->unsynced.count ? log->unsynced.items[at] : NULL;
}

/* Lets go of the batch's segments, but for the last, which may have grown since. */
static void retire_segments(struct log *log, size_t count)
{
    if (count < 2)
        return;
    LOCKED(&log->lock);
    struct segment **items = log->unsynced.items;
    for (size_t i = 0; i < count - 1; i++)
        segments_release(&log->segments, items[i]);
    log->unsynced.count -= count - 1;
    memmove(items, items + count - 1, log->unsynced.count * sizeof(struct segment *));
}

static int sync_batch(struct log *log, const struct batch *batch)
{
    struct io *io = log->segments.io;
    for (size_t i = 0; i < batch->segment_count; i++)
        TRY(io->sync(io, unsynced_segment(log, i)->file));
    return batch->folder ? io->sync_folder(io, LOG_FOLDER) : 0;
}

int log_sync(struct log *log)
{
    uint64_t wanted = log_end(log).position;
    LOCKED(&log->sync_lock);
    TRY(log->failure);
    if (log->durable >= wanted)
        return 0;

    struct batch batch = take_batch(log);
    int result = sync_batch(log, &batch);
    if (result == 0) {
        log->durable = batch.end;
        retire_segments(log, batch.segment_count);
        /* The records are safe without their spares, so this is no reason to fail the sync. */
        int spared = spare_append(&log->segments, buffer_slice(&batch.heads));
        if (spared < 0 && spared != -ENOSPC)
            report(&log->reporter, "cannot write spare record heads: %s", strerror(-spared));
    }
    buffer_free(&batch.heads);
    return result < 0 ? log_fail(log, result) : 0;
}

int log_seal(struct log *log)
{
    TRY(log_sync(log));
    pthread_mutex_lock(&log->sync_lock);
    pthread_mutex_lock(&log->lock);
    while (log->unsynced.count)
        segments_release(&log->segments, log->unsynced.items[--log->unsynced.count]);
    log->active = NULL;
    log->sealed = log->end.position;
    pthread_mutex_unlock(&log->lock);
    pthread_mutex_unlock(&log->sync_lock);
    return 0;
}

int log_sync_spares(struct log *log)
{
    TRY(log_sync(log));
    pthread_mutex_lock(&log->sync_lock);
    uint64_t from = log->spares_synced;
    uint64_t to = log->spares_synced = log->durable;
    pthread_mutex_unlock(&log->sync_lock);

    int result = from < to ? spare_sync(&log->segments, from) : 0;
    if (result < 0 && result != -ENOSPC)
        report(&log->reporter, "cannot sync spare record heads: %s", strerror(-result));
    return 0;
}

void log_start_sync(struct log *log)
{
    struct io *io = log->segments.io;
    LOCKED(&log->sync_lock);
    uint64_t from = max_u64(log->hinted, log->durable);
    uint64_t to = log->hinted = log_end(log).position;
    const struct segment *segment = NULL;
    for (size_t i = 0; (segment = unsynced_segment(log, i)); i++) {
        uint64_t first = max_u64(from, segment->start);
        /* The last, partial page is left alone: the next append would wait for its write. */
        uint64_t size = (to - min_u64(to, first)) / DATA_BLOCK_SIZE * DATA_BLOCK_SIZE;
        if (size > DATA_BLOCK_SIZE)
            io->start_sync(io, segment->file, first - segment->start, size - DATA_BLOCK_SIZE);
    }
}
