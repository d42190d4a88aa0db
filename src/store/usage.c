/* How much of the disk a store takes. */
#include <fcntl.h>
#include <sys/stat.h>

#include "store/state.h"

struct tally {
    int folder;
    uint64_t bytes;
    struct store_usage *usage; /* set at the top */
};

static int tally_entry(void *context, const char *name)
{
    struct tally *tally = context;
    struct stat status;
    if (fstatat(tally->folder, name, &status, AT_SYMLINK_NOFOLLOW) < 0)
        return errno == ENOENT ? 0 : last_error();
    if (S_ISREG(status.st_mode))
        tally->bytes += (uint64_t)status.st_blocks * S_BLKSIZE;
    if (!S_ISDIR(status.st_mode) || !tally->usage)
        return 0;

    AUTO_CLOSE int folder = openat(tally->folder, name, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    struct tally inside = {.folder = folder};
    if (folder >= 0)
        TRY(list_folder(folder, ".", tally_entry, &inside));
    bool derived = slice_starts(slice_text(name), slice_text(INDEX_FOLDER));
    *(derived ? &tally->usage->index_bytes : &tally->bytes) += inside.bytes;
    return 0;
}

int store_space(struct store *store, struct statvfs *disk)
{
    return store->io->space(store->io, disk);
}

int store_measure(struct store *store, struct store_usage *usage)
{
    *usage = (struct store_usage){0};
    struct tally tally = {.folder = store->folder, .usage = usage};
    TRY(list_folder(store->folder, ".", tally_entry, &tally));
    usage->store_bytes = tally.bytes;
    return store_space(store, &usage->disk);
}
