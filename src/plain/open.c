/* Mounting: which copy this is, and making it agree with the volume. */
#include <fcntl.h>

#include "plain/ledger.h"
#include "plain/leftover.h"
#include "plain/node.h"
#include "plain/scan.h"
#include "plain/state.h"

#define IGNORE_FILE ".gitignore"
#define IGNORE_ALL "*\n"

/* It survives a rename and a restart, but not a copy. */
static int identify(int directory, uint64_t *identity)
{
    struct statx status;
    TRY(system_result(statx(directory, "", AT_EMPTY_PATH, STATX_INO | STATX_BTIME, &status)));
    uint64_t born = (uint64_t)status.stx_btime.tv_sec * SECOND + status.stx_btime.tv_nsec;
    *identity = hash_mix(status.stx_ino) ^ (status.stx_mask & STATX_BTIME ? born : 0);
    return 0;
}

static bool holds_store(const struct copy *copy)
{
    struct stat private;
    struct stat store;
    return fstatat(copy->options.directory, SPECIAL_NAME, &private, AT_SYMLINK_NOFOLLOW) == 0 &&
           fstat(store_folder(copy->store), &store) == 0 && private.st_dev == store.st_dev &&
           private.st_ino == store.st_ino;
}

/* History holds what was once in any file, so only the owner may read it, and git must not. */
static int make_private(const struct copy *copy)
{
    int folder = store_folder(copy->store);
    struct stat status;
    if (fstat(folder, &status) == 0 && status.st_mode & (S_IRWXG | S_IRWXO))
        fchmod(folder, S_IRWXU);
    if (fstatat(folder, IGNORE_FILE, &status, AT_SYMLINK_NOFOLLOW) == 0 && status.st_size)
        return 0;
    AUTO_CLOSE int fd =
        openat(folder, IGNORE_FILE, O_WRONLY | O_CREAT | O_NOFOLLOW | O_CLOEXEC, S_IRUSR | S_IWUSR);
    TRY(system_result(fd));
    return write_exactly(fd, 0, slice_text(IGNORE_ALL));
}

struct likeness {
    size_t names;
    size_t known; /* the root of the base has them too */
};

static int measure_likeness(struct copy *copy, struct likeness *likeness)
{
    AUTO_NODE root = {0};
    AUTO_BUFFER names = {0};
    TRY(node_open_root(copy, &root));
    TRY(node_list(&root, true, &names));
    for (size_t at = 0; at < names.size;) {
        struct entry entry;
        struct slice name = slice_text((const char *)names.data + at);
        at += name.size + 1;
        struct view view = copy_view(copy, copy->standing.base);
        int result = view_lookup(view, ROOT_INO, name, &entry);
        if (result == -ENOENT && copy->standing.goal)
            result = view_lookup(view_at(view, copy->standing.goal), ROOT_INO, name, &entry);
        TRY(or_absent(result));
        likeness->names += !slice_is(name, "lost+found");
        likeness->known += result == 0;
    }
    return 0;
}

/*
 * Another directory than last time is a copy of it, or else empty and to be filled. With the store
 * elsewhere it may also be a mistake, which would be recorded as the removal of everything, or the
 * mount point of a disk that is absent.
 */
static int accept_other(struct copy *copy, uint64_t identity, struct error *error)
{
    struct standing *standing = &copy->standing;
    struct likeness likeness = {0};
    struct inode root = {0};
    TRY(measure_likeness(copy, &likeness));
    TRY(or_absent(view_inode(copy_view(copy, standing->base), ROOT_INO, &root)));
    int is_former = former_is(copy, identity);
    TRY(is_former);
    if (!copy->has_store && likeness.names && (is_former || (root.size && !likeness.known)))
        return error_set(error, -EXDEV,
                         "the store keeps the history of another directory than %s; name that one, "
                         "or another store",
                         copy->options.path);
    if (!copy->has_store && !likeness.names && root.size)
        return error_set(error, -EXDEV,
                         "%s is empty, and is not the directory whose history the store keeps; if "
                         "its disk is not mounted, mount that first; if the files are lost, mount "
                         "the store with --bare and copy them here with cp -a",
                         copy->options.path);
    copy->moved = true;
    TRY(copy->has_store || !likeness.names ? 0 : former_note(copy, standing->identity));
    if (likeness.names)
        return 0;
    standing->base = standing->goal = standing->owed.count = 0;
    standing->identity = identity;
    copy->moved = false;
    return standing_save(copy);
}

/* A store that has files, but never had a plain copy, is written out from nothing. */
static int begin_standing(struct copy *copy, uint64_t identity)
{
    struct inode root;
    TRY(view_inode(copy_view(copy, PRESENT), ROOT_INO, &root));
    bool is_blank = root.previous == 0 && root.size == 0;
    copy->standing = (struct standing){is_blank ? copy->reader.head : 0, .identity = identity};
    return standing_save(copy);
}

static int name_skipped(void *context, enum finding finding, struct slice path, const char *cause)
{
    struct plain *plain = context;
    if (finding == FOUND_SKIPPED)
        scan_report_skipped(&plain->copy.options, path, cause, ++plain->skipped);
    return 0;
}

static int reconcile(struct plain *plain, uint64_t identity, uint64_t bytes, struct error *error)
{
    struct copy *copy = &plain->copy;
    struct scan_counts counts = {0};
    const struct scan_request request = {caller_self().actor, .progress = copy->options.progress,
                                         bytes, name_skipped, plain};
    int result = plain_scan(plain, &request, &counts);
    if (result == -ECANCELED)
        return error_set(error, result, "interrupted; mounting %s again goes on from here",
                         copy->options.path);
    if (is_out_of_space(result))
        return error_set(error, result,
                         "the disk is too full to go on reading in %s; make room and mount it "
                         "again, which resumes here",
                         copy->options.path);
    if (result < 0)
        return error_system(error, result, "cannot bring %s and its history into step",
                            copy->options.path);
    TRY(scan_refuse_hiding(&copy->options, counts.skipped, error));
    copy->moved = false;
    if (copy->standing.read_in && copy->standing.identity == identity)
        return 0;
    copy->standing.read_in = true;
    copy->standing.identity = identity;
    TRY(standing_save(copy));
    return store_sync(copy->store);
}

static int load(struct copy *copy, uint64_t identity, struct error *error)
{
    copy_renew(copy);
    TRY(lifts_load(copy));
    TRY(leftovers_load(copy));
    copy->mending = copy->lifts.count;
    free(copy->standing.owed.items);
    int result = standing_load(&copy->reader, &copy->standing);
    if (result < 0)
        return result == -ENOENT ? begin_standing(copy, identity) : result;
    return copy->standing.identity == identity ? 0 : accept_other(copy, identity, error);
}

static int does_without(struct copy *copy)
{
    copy_renew(copy);
    return ledger_does_without(&copy->reader);
}

/* 1 if there is to be no plain copy. */
static int start(struct plain *plain, uint64_t bytes, struct error *error)
{
    struct copy *copy = &plain->copy;
    const struct plain_options *options = &copy->options;
    struct stat status;
    uint64_t identity = 0;
    TRY(system_result(fstat(options->directory, &status)));
    copy->device = status.st_dev;
    copy->has_store = holds_store(copy);
    TRY(copy->has_store ? make_private(copy) : 0);
    int without = HEALING(copy->store, does_without(copy));
    if (without)
        return without;
    TRY(plain_lock(options, error));
    TRY(identify(options->directory, &identity));
    TRY(HEALING(copy->store, load(copy, identity, error)));
    TRY(reconcile(plain, identity, bytes, error));
    /* fusermount3 mounts only where its user may write. */
    TRY(node_open_root(copy, &plain->mountpoint));
    return options->hidden ? node_grant(&plain->mountpoint, S_IWUSR) : 0;
}

int plain_open(struct volume *volume, const struct plain_options *options, uint64_t bytes,
               struct plain **plain, struct error *error)
{
    struct plain *opened = calloc(1, sizeof *opened);
    if (!opened)
        return -ENOMEM;
    struct copy *copy = &opened->copy;
    copy->volume = volume;
    copy->store = volume->store;
    copy->options = *options;
    copy->user = geteuid();
    copy->scanned = store_head(volume->store);
    copy->before_mount = true;
    int result = start(opened, bytes, error);
    copy->before_mount = false;
    reader_end(&copy->reader);
    if (result == 0)
        *plain = opened;
    else
        plain_free(opened);
    return result < 0 ? result : 0;
}
