#include "store/shadow.h"

#include <fcntl.h>
#include <ftw.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/stat.h>

#include "store/audit/state.h"

#define INDEX_FILE INDEX_FOLDER "/" TABLE_DATA_FILE
#define OLD_INDEX_FOLDER "old"
#define OLD_INDEX_FILE OLD_INDEX_FOLDER "/" TABLE_DATA_FILE
#define FORMAT_LIMIT (4 * KIB)

static int open_for_reading(struct io *io, const char *path, enum io_mode mode)
{
    const struct shadow *shadow = (struct shadow *)io;
    struct disk_io real = disk_io_at(shadow->disk.folder);
    if (shadow->opening && shadow->lost_format && strcmp(path, FORMAT_FILE) == 0)
        path = SPARE_FOLDER "/" FORMAT_FILE;
    if (mode != IO_CREATE)
        return real.io.open(&real.io, path, IO_READ);
    int nowhere = open("/dev/null", O_RDONLY | O_CLOEXEC);
    return nowhere < 0 ? last_error() : nowhere;
}

static int skip_write(struct io *io, int file, uint64_t offset, const struct slice *parts,
                      size_t count)
{
    return 0;
}

static int skip_truncate(struct io *io, int file, uint64_t size)
{
    return 0;
}

static int skip_sync(struct io *io, int file)
{
    return 0;
}

static int skip_path(struct io *io, const char *path)
{
    return 0;
}

static int skip_rename(struct io *io, const char *from, const char *to)
{
    return 0;
}

static void stop_writes(struct io *io)
{
    io->open = open_for_reading;
    io->write = skip_write;
    io->truncate = skip_truncate;
    io->sync = skip_sync;
    io->make_folder = io->sync_folder = io->remove = skip_path;
    io->rename = skip_rename;
}

/* Whether the format file, whatever else is wrong with it, names a later version. */
static bool is_of_later_version(struct io *io)
{
    AUTO_BUFFER text = {0};
    if (io_read_file(io, FORMAT_FILE, FORMAT_LIMIT, &text) < 0)
        return false;
    const char *start = buffer_text(&text);
    const char *end = strchrnul(start, '\n');
    const char *space = memrchr(start, ' ', (size_t)(end - start));
    return space && strtoul(space, NULL, 10) > FORMAT_VERSION;
}

static int check_format(struct shadow *shadow, const char *path, struct error *error)
{
    struct io *io = &shadow->disk.io;
    struct format format;
    int result = format_read(io, path, &format, error);
    if (result == 0 || result == -EACCES || is_of_later_version(io))
        return result;
    shadow->lost_format = true;
    if (format_read(io, path, &format, NULL) == 0)
        return 0;
    if (result != -EBADMSG)
        return result;
    return error_set(error, result,
                     "both format files of the store %s are damaged or missing; put back "
                     "'" FORMAT_FILE "' from any copy of this store",
                     path);
}

static int make_scratch(struct shadow *shadow, struct error *error)
{
    const char *parent = secure_getenv("TMPDIR");
    parent = parent && parent[0] ? parent : "/var/tmp";
    put_format(&shadow->scratch_path, "%s/yore-check-XXXXXX", parent);
    char *path = (char *)buffer_text(&shadow->scratch_path);
    TRY(buffer_status(&shadow->scratch_path));
    if (mkdtemp(path))
        shadow->scratch = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    int result = system_result(shadow->scratch);
    int scratch = shadow->scratch;
    if (result == 0)
        result = system_result(mkdirat(scratch, INDEX_FOLDER, 0700));
    if (result == 0)
        result = system_result(mkdirat(scratch, OLD_INDEX_FOLDER, 0700));
    if (result == 0)
        result = copy_store_file(shadow->disk.folder, INDEX_FILE, scratch, INDEX_FILE);
    if (result == -ENOENT && scratch >= 0)
        return 0;
    /* The second name keeps the copy if recovery replaces it. */
    if (result == 0)
        result = system_result(linkat(scratch, INDEX_FILE, scratch, OLD_INDEX_FILE, 0));
    if (result < 0)
        return error_system(error, result, "cannot copy the index to %s; set TMPDIR to elsewhere",
                            parent);
    return 0;
}

static int read_all_rows(struct index *index)
{
    CLEANUP(index_end) struct index_reader reader;
    index_begin(index, &reader);
    for (uint8_t kind = 0; kind < LAST_UPPER.data[0]; kind++) {
        struct cursor cursor;
        TRY(cursor_seek(&cursor, &reader, slice_of(&kind, 1), slice_of(&kind, 1)));
        while (cursor.valid)
            TRY(cursor_next(&cursor));
    }
    return 0;
}

/* Recovery also replaces an index that a crash has left out of date, which is no damage. */
static int examine_old_index(struct shadow *shadow)
{
    struct stat status;
    if (fstatat(shadow->scratch, OLD_INDEX_FILE, &status, 0) < 0 || status.st_nlink > 1 ||
        status.st_size == 0)
        return 0;
    char path[INDEX_PATH_SIZE];
    snprintf(path, sizeof path, "/proc/self/fd/%d/" OLD_INDEX_FOLDER, shadow->scratch);
    struct indexer *old = &shadow->old_index;
    int result = indexer_open(old, path, &shadow->store->log, 0, false);
    if (old->index.layers)
        result = read_all_rows(&old->index);
    shadow->damaged_index = result == -EUCLEAN;
    return shadow->damaged_index ? 0 : result;
}

int shadow_open(struct shadow *shadow, const char *path, struct error *error)
{
    int folder = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    *shadow = (struct shadow){disk_io_at(folder), .scratch = -1, .opening = true};
    if (folder < 0)
        return error_system(error, last_error(), "cannot open the store %s", path);
    if (flock(folder, LOCK_EX | LOCK_NB) < 0)
        return error_set(error, -EBUSY,
                         "the store %s is mounted or in use; check its mount point, or try again",
                         path);
    stop_writes(&shadow->disk.io);
    TRY(check_format(shadow, path, error));
    TRY(make_scratch(shadow, error));
    forget_cached_files(folder);
    const struct store_options options = {.io = &shadow->disk.io, .no_threads = true};
    int result = store_open(buffer_text(&shadow->scratch_path), &options, &shadow->store, NULL);
    shadow->opening = false;
    if (result == 0) {
        struct log *log = &shadow->store->log;
        shadow->unrecovered = log_end(log).position - log->spares_synced;
        result = examine_old_index(shadow);
    }
    return result < 0 ? error_system(error, result, "cannot read the store %s", path) : 0;
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *walk)
{
    remove(path);
    return 0;
}

void shadow_close(struct shadow *shadow)
{
    indexer_close(&shadow->old_index);
    store_close(TAKE(shadow->store));
    if (shadow->scratch >= 0) {
        nftw(buffer_text(&shadow->scratch_path), remove_entry, 4, FTW_DEPTH | FTW_PHYS);
        close(shadow->scratch);
    }
    if (shadow->disk.folder >= 0)
        close(shadow->disk.folder);
    shadow->scratch = shadow->disk.folder = -1;
    buffer_free(&shadow->scratch_path);
}

static bool has_lost_end(const struct shadow *shadow)
{
    return shadow->old_index.reached.head > store_head(shadow->store) && !shadow->damaged_index;
}

bool shadow_begin_lost_end(struct shadow *shadow, struct reader *reader)
{
    if (has_lost_end(shadow))
        indexer_begin(&shadow->old_index, shadow->old_index.reached.head, reader);
    return has_lost_end(shadow);
}

int shadow_prepare_repair(struct shadow *shadow)
{
    struct disk_io real = disk_io_at(shadow->disk.folder);
    if (shadow->damaged_index || has_lost_end(shadow))
        TRY(set_aside(real.folder, INDEX_FILE));
    if (!shadow->lost_format)
        return 0;
    TRY(set_aside(real.folder, FORMAT_FILE));
    return format_write(&real.io, store_format(shadow->store));
}
