#include "crash/rig.h"

#include <fcntl.h>
#include <ftw.h>
#include <sys/stat.h>

#include "crash/must.h"

#define MEMORY_FOLDER "/dev/shm"
#define INDEX_FILE INDEX_FOLDER "/" TABLE_DATA_FILE

struct world rig_world;

int64_t __wrap_clock_wall(void)
{
    return rig_world.time;
}

ssize_t __wrap_getrandom(void *bytes, size_t size, unsigned flags)
{
    for (size_t i = 0; i < size; i++)
        ((uint8_t *)bytes)[i] = (uint8_t)random_next(&rig_world.random);
    return (ssize_t)size;
}

struct caller __wrap_caller_self(void)
{
    return (struct caller){.actor = {.pid = 1, .group = 1, .program = "yore"}};
}

void rig_make(struct rig *rig, struct geometry geometry)
{
    *rig = (struct rig){.geometry = geometry, .disk = disk_new()};
    snprintf(rig->folder, sizeof rig->folder, "%s/yore-rig-XXXXXX",
             access(MEMORY_FOLDER, W_OK) == 0 ? MEMORY_FOLDER : P_tmpdir);
    MUST(mkdtemp(rig->folder));
}

static int remove_one(const char *path, const struct stat *status, int kind, struct FTW *place)
{
    return remove(path);
}

void rig_free(struct rig *rig)
{
    if (!rig->disk)
        return;
    rig->disk->hook = (struct disk_hook){0};
    rig_close(rig);
    disk_free(&rig->disk);
    MUST(nftw(rig->folder, remove_one, 4, FTW_DEPTH | FTW_PHYS) == 0);
}

static int open_folder(const struct rig *rig)
{
    int folder = open(rig->folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    MUST(folder >= 0);
    return folder;
}

void rig_load(struct rig *rig, struct disk *disk, struct slice index)
{
    MUST(!rig->store);
    disk_free(&rig->disk);
    rig->disk = disk;
    rig->reported.text[0] = 0;
    AUTO_CLOSE int folder = open_folder(rig);
    MUST(unlinkat(folder, INDEX_FILE, 0) == 0 || errno == ENOENT);
    if (index.size == 0)
        return;
    MUST(mkdirat(folder, INDEX_FOLDER, 0700) == 0 || errno == EEXIST);
    AUTO_CLOSE int file = openat(folder, INDEX_FILE, O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
    MUST(write_exactly(file, 0, index) == 0);
}

void rig_save_index(const struct rig *rig, struct buffer *index)
{
    AUTO_CLOSE int folder = open_folder(rig);
    struct disk_io real = disk_io_at(folder);
    buffer_clear(index);
    int result = io_read_file(&real.io, INDEX_FILE, UINT64_MAX, index);
    MUST(result == 0 || result == -ENOENT);
}

static void keep_report(void *context, const char *text)
{
    struct rig *rig = context;
    if (!rig->reported.text[0])
        error_format(&rig->reported, 0, "%s", text);
}

int rig_open(struct rig *rig)
{
    const struct store_options options = {
        .create = true,
        .reporter = {keep_report, rig},
        .io = &rig->disk->io,
        .no_threads = true,
        .segment_size = rig->geometry.segment_size,
        .memory_limit = rig->geometry.memory_limit,
    };
    rig_world.random = (struct random){0}; /* a store is the same whenever it is made */
    return store_open(rig->folder, &options, &rig->store, NULL);
}

static void close_volume(struct rig *rig)
{
    if (rig->volume.store)
        volume_close(&rig->volume);
    rig->volume.store = NULL;
}

int rig_mount(struct rig *rig)
{
    TRY(rig->store ? 0 : rig_open(rig));
    if (rig->volume.store)
        return 0;
    int result = volume_open(&rig->volume, rig->store, &(struct volume_options){.separator = '@'});
    if (result < 0)
        close_volume(rig);
    return result;
}

int rig_close(struct rig *rig)
{
    close_volume(rig);
    int result = store_close(TAKE(rig->store));
    MUST(disk_open_files(rig->disk) == 0);
    return result;
}
