/* Opening, closing and mending a store. */
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/random.h>
#include <sys/stat.h>

#include "store/state.h"

#define DEFAULT_MEMORY_LIMIT (16 * MIB)
#define NEW_INDEX_FOLDER INDEX_FOLDER NEW_INDEX_SUFFIX
#define PACKS_PER_DISK 64
#define SMALLEST_PACK_LIMIT MIB
#define LARGEST_PACK_LIMIT (256 * MIB)
#define SEGMENTS_PER_PACK 4

static int open_folder(struct store *store, const char *path, const struct store_options *options,
                       struct error *error)
{
    if (options->create && mkdir(path, 0700) < 0 && errno != EEXIST)
        return error_system(error, last_error(), "cannot make the store %s", path);
    store->folder = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (store->folder < 0)
        return error_system(error, last_error(), "cannot open the store %s", path);

    int64_t deadline = clock_steady() + options->grace;
    while (flock(store->folder, LOCK_EX | LOCK_NB) < 0) {
        if (errno != EWOULDBLOCK)
            return error_system(error, last_error(), "cannot lock the store %s", path);
        if (clock_steady() >= deadline)
            return error_set(error, -EBUSY,
                             "the store %s is already mounted or in use; unmount it first", path);
        nanosleep(&(struct timespec){.tv_nsec = 10 * MILLISECOND}, NULL);
    }
    store->disk = disk_io_at(store->folder);
    store->io = options->io ? options->io : &store->disk.io;
    snprintf(store->index_path, sizeof store->index_path, "/proc/self/fd/%d/" INDEX_FOLDER,
             store->folder);
    return 0;
}

/* The store's own name must be as durable as what is in it. */
static int sync_parent(const struct store *store)
{
    AUTO_CLOSE int parent = openat(store->folder, "..", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    return system_result(parent < 0 ? syncfs(store->folder) : fsync(parent));
}

static int open_format(struct store *store, const char *path, const struct store_options *options,
                       struct error *error)
{
    int result = format_read(store->io, path, &store->format, error);
    if (result == -ENOENT && options->create) {
        result = format_create(store->io, options->volume, &store->format);
        if (result == 0)
            result = sync_parent(store);
        if (result < 0)
            return error_system(error, result, "cannot make the store %s", path);
    }
    TRY(result);
    result = format_ensure_folder(store->io, LOG_FOLDER);
    if (result == 0)
        result = format_ensure_folder(store->io, SPARE_FOLDER);
    return result < 0 ? error_system(error, result, "cannot write to the store %s", path) : 0;
}

static int recover_with(struct store *store, size_t memory_limit, bool fresh)
{
    struct indexer *indexer = &store->indexer;
    indexer_close(indexer);
    int result = indexer_open(indexer, store->index_path, &store->log, memory_limit, fresh);
    store->claimed = max_u64(store->claimed, indexer->reached.head);
    TRY(result);
    struct replay replay = indexer_replay(indexer);
    return log_recover(&store->log, indexer->reached.at, &replay);
}

int store_move_new_index(struct store *store)
{
    TRY(system_result(renameat(store->folder, NEW_INDEX_FOLDER "/" TABLE_DATA_FILE, store->folder,
                               INDEX_FOLDER "/" TABLE_DATA_FILE)));
    TRY(system_result(renameat(store->folder, NEW_INDEX_FOLDER "/" TABLE_LOCK_FILE, store->folder,
                               INDEX_FOLDER "/" TABLE_LOCK_FILE)));
    AUTO_CLOSE int folder = openat(store->folder, INDEX_FOLDER, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    return system_result(folder < 0 ? folder : fsync(folder));
}

void store_remove_new_index(struct store *store)
{
    unlinkat(store->folder, NEW_INDEX_FOLDER "/" TABLE_DATA_FILE, 0);
    unlinkat(store->folder, NEW_INDEX_FOLDER "/" TABLE_LOCK_FILE, 0);
    unlinkat(store->folder, NEW_INDEX_FOLDER, AT_REMOVEDIR);
}

/* Freeing space takes room for one file, so on a small disk the files are small. */
static int choose_sizes(struct store *store, const struct store_options *options)
{
    if (options->segment_size) {
        store->log.segment_size = options->segment_size;
        store->pack_limit = SEGMENTS_PER_PACK * options->segment_size;
        return 0;
    }
    struct statvfs disk;
    TRY(store_space(store, &disk));
    uint64_t share = disk.f_blocks ? disk.f_blocks * disk.f_frsize / PACKS_PER_DISK : UINT64_MAX;
    store->pack_limit = min_u64(max_u64(share, SMALLEST_PACK_LIMIT), LARGEST_PACK_LIMIT);
    store->log.segment_size = min_u64(store->log.segment_size, store->pack_limit);
    return 0;
}

static int recover(struct store *store, const struct store_options *options)
{
    TRY(log_open(&store->log, store->io, IO_WRITE, store->format.salt));
    store->log.reporter = store->reporter;
    TRY(choose_sizes(store, options));
    store_remove_new_index(store);
    size_t memory_limit = options->memory_limit ? options->memory_limit : DEFAULT_MEMORY_LIMIT;
    int result = recover_with(store, memory_limit, false);
    if (result == -EUCLEAN)
        result = recover_with(store, memory_limit, true);
    TRY(result);

    store->head = store->durable = store->indexer.reached.head;
    if (store->claimed > store->head)
        report(&store->reporter,
               "the log ends at r%" PRIu64 ", but the index had seen r%" PRIu64
               "; the later changes are lost, unless the log was rolled back on purpose",
               (uint64_t)store->head, store->claimed);
    store->uncommitted = store->indexer.frozen_at != store->indexer.reached.at.position;
    return 0;
}

static void store_free(struct store *store)
{
    background_stop(store);
    indexer_close(&store->indexer);
    log_close(&store->log);
    buffer_free(&store->body);
    room_free(&store->room);
    ranges_free(&store->unpackable);
    if (store->folder >= 0)
        close(store->folder);
    free(store);
}

static int start(struct store *store, const char *path, const struct store_options *options,
                 struct error *error)
{
    TRY(open_folder(store, path, options, error));
    TRY(open_format(store, path, options, error));
    int result = recover(store, options);
    if (result == 0 && !options->no_threads)
        result = background_start(store);
    return result < 0 ? error_system(error, result, "cannot read the store %s", path) : 0;
}

int store_open(const char *path, const struct store_options *options, struct store **store,
               struct error *error)
{
    struct store *opened = malloc(sizeof *opened);
    if (!opened)
        return -ENOMEM;
    *opened = (struct store){
        .folder = -1,
        .reporter = options->reporter,
        .write_lock = PTHREAD_MUTEX_INITIALIZER,
        .job_lock = PTHREAD_MUTEX_INITIALIZER,
        .watch_lock = PTHREAD_MUTEX_INITIALIZER,
    };
    int result = start(opened, path, options, error);
    if (result < 0)
        store_free(opened);
    else
        *store = opened;
    return result;
}

int store_close(struct store *store)
{
    if (!store)
        return 0;
    background_stop(store);
    int result = store_sync(store);
    if (result == 0)
        store_checkpoint(store); /* the log is whole without it */
    store_free(store);
    return result;
}

const struct format *store_format(const struct store *store)
{
    return &store->format;
}

int store_renew_machine(struct store *store)
{
    LOCKED(&store->write_lock);
    struct format format = store->format;
    TRY(system_result(getrandom(&format.machine, sizeof format.machine, 0)));
    format.machine |= 1;
    TRY(format_write(store->io, &format));
    store->format.machine = format.machine;
    return 0;
}

void store_set_elsewhere(struct store *store, struct elsewhere elsewhere)
{
    store->log.elsewhere = elsewhere;
}

int store_folder(const struct store *store)
{
    return store->folder;
}

struct io *store_io(struct store *store)
{
    return store->io;
}

void store_begin(struct store *store, struct reader *reader)
{
    indexer_begin(&store->indexer, store->head, reader);
}

uint64_t store_head(const struct store *store)
{
    return store->head;
}

uint64_t store_durable(const struct store *store)
{
    return store->durable;
}

int store_failure(struct store *store)
{
    return store->log.failure;
}

int store_check_failure(struct store *store, int result)
{
    if (store_failure(store) && !atomic_exchange(&store->failure_reported, true))
        report(&store->reporter,
               "writing to the store failed (%s), so the volume is now read-only; "
               "check the disk, then mount it again",
               strerror(-store_failure(store)));
    return result;
}

int store_sync(struct store *store)
{
    uint64_t head = store->head;
    TRY(store_check_failure(store, log_sync(&store->log)));
    uint64_t durable = store->durable;
    while (durable < head && !atomic_compare_exchange_weak(&store->durable, &durable, head))
        continue;
    return 0;
}

static int freeze_if_behind(struct store *store)
{
    LOCKED(&store->write_lock);
    struct indexer *indexer = &store->indexer;
    return indexer->frozen_at == indexer->reached.at.position ? 0 : indexer_freeze(indexer);
}

static int commit_all(struct store *store)
{
    TRY(indexer_commit(&store->indexer)); /* first, so that writers do not wait for it */
    TRY(freeze_if_behind(store));
    TRY(store_sync(store));
    return indexer_commit(&store->indexer);
}

int store_checkpoint(struct store *store)
{
    return HEALING(store, commit_all(store));
}

int store_rebuild(struct store *store)
{
    store_sync(store); /* after a failure, what is not durable must still be readable */
    CLEANUP(indexer_close) struct indexer fresh;
    TRY(indexer_open(&fresh, store->index_path, &store->log, store->indexer.memory_limit, true));
    struct replay replay = indexer_replay(&fresh);
    TRY(log_replay(&store->log, (struct log_point){0}, log_end(&store->log).position, &replay));
    indexer_adopt(&store->indexer, &fresh, NULL);
    return 0;
}

int store_heal(struct store *store)
{
    LOCKED(&store->write_lock);
    if (!index_is_damaged(&store->indexer.index))
        return 0;
    report(&store->reporter, "the index is damaged; building it anew from the log");
    TRY(store_rebuild(store));
    background_notify(store);
    return 0;
}
