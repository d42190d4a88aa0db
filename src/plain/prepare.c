/* What is checked before the store is opened, so that a refusal leaves nothing behind. */
#include <fcntl.h>
#include <libgen.h>
#include <sys/file.h>

#include "plain/node.h"
#include "plain/scan.h"
#include "plain/state.h"
#include "volume/path.h"

/* Besides a file's bytes, the log and the index need about this much for it. */
#define BYTES_PER_NAME KIB

struct survey {
    const struct plain_options *options;
    dev_t device;
    int directory;
    struct buffer path;
    uint64_t bytes;
    uint64_t names;
    uint64_t skipped;
    struct map linked;
};

static void survey_free(struct survey *survey)
{
    buffer_free(&survey->path);
    map_free(&survey->linked);
}

static int survey_name(void *context, const char *name);

static int survey_directory(struct survey *survey, const char *name, const struct stat *status)
{
    int outer = survey->directory;
    AUTO_CLOSE int fd = openat(outer, name, O_PATH | O_NOFOLLOW | O_CLOEXEC);
    TRY(system_result(fd));
    if (is_mount_root(fd, status, survey->device))
        return -EXDEV;
    survey->directory = fd;
    int result = list_quietly(fd, survey_name, survey);
    survey->directory = outer;
    return result;
}

/* The user's own files can be read whatever their modes say. */
static int survey_file(struct survey *survey, const char *name)
{
    struct stat status;
    TRY(system_result(
        fstatat(survey->directory, name, &status, AT_SYMLINK_NOFOLLOW | AT_NO_AUTOMOUNT)));
    bool is_own = status.st_uid == geteuid();
    int needed = S_ISDIR(status.st_mode) ? R_OK | X_OK : R_OK;
    if (S_ISDIR(status.st_mode) || (S_ISREG(status.st_mode) && !is_own)) {
        if (faccessat(survey->directory, name, needed, AT_EACCESS) < 0)
            return is_own ? 0 : last_error();
    }
    if (S_ISDIR(status.st_mode))
        return survey_directory(survey, name, &status);
    if (status.st_nlink > 1 && map_find(&survey->linked, status.st_ino))
        return 0;
    survey->bytes += min_u64((uint64_t)status.st_size, (uint64_t)status.st_blocks * S_BLKSIZE);
    return status.st_nlink > 1 ? map_put_number(&survey->linked, status.st_ino, 1) : 0;
}

static int survey_name(void *context, const char *name)
{
    struct survey *survey = context;
    const struct plain_options *options = survey->options;
    size_t size = survey->path.size;
    if (size == 0 && strcmp(name, SPECIAL_NAME) == 0)
        return 0;
    survey->names++;
    put_path_name(&survey->path, slice_text(name));
    int result = or_absent(survey_file(survey, name));
    if (result < 0 && result != -ENOMEM && result != -ECANCELED) {
        if (must_read_all(options))
            scan_report_skipped(options, buffer_slice(&survey->path), scan_cause(result),
                                ++survey->skipped);
        result = 0;
    }
    survey->path.size = size;
    if (result == 0 && options->progress.step)
        result = options->progress.step(options->progress.context, "measuring", survey->bytes, 0);
    return result;
}

/* Of the file system that holds the store, or will. */
static int measure_room(const struct plain_options *options, const char *store, uint64_t *room)
{
    struct statvfs disk;
    AUTO_FREE char *name = store ? strdup(store) : NULL;
    if (!store)
        TRY(system_result(fstatvfs(options->directory, &disk)));
    else if (statvfs(store, &disk) < 0)
        TRY(name ? system_result(statvfs(dirname(name), &disk)) : -ENOMEM);
    *room = disk.f_blocks ? disk.f_bavail * disk.f_frsize : UINT64_MAX;
    return 0;
}

static int check_files(const struct plain_options *options, const char *store, dev_t device,
                       uint64_t *bytes, struct error *error)
{
    CLEANUP(survey_free) struct survey survey = {options, device, .directory = options->directory};
    int result = list_quietly(options->directory, survey_name, &survey);
    if (result < 0)
        return error_system(error, result, "cannot read %s", options->path);
    TRY(scan_refuse_hiding(options, survey.skipped, error));
    uint64_t room = 0;
    result = measure_room(options, store, &room);
    if (result < 0)
        return error_system(error, result, "cannot make the store %s",
                            store ? store : SPECIAL_NAME);
    uint64_t needed = survey.bytes + survey.names * BYTES_PER_NAME + 2 * SPACE_MARGIN;
    if (needed > room)
        return error_set(error, -ENOSPC,
                         "reading in %s needs %.1f MiB of free space, and the store's disk has "
                         "%.1f MiB; make room, or name a place on another disk with --store",
                         options->path, (double)needed / MIB, (double)room / MIB);
    *bytes = survey.bytes;
    return 0;
}

/* The directory's own mode and times are among what is about to be read in. */
static int make_private(int directory, const struct stat *status)
{
    bool lifted = !(status->st_mode & S_IWUSR) &&
                  fchmod(directory, (status->st_mode & ALLPERMS) | S_IWUSR) == 0;
    int result = system_result(mkdirat(directory, SPECIAL_NAME, S_IRWXU));
    if (lifted)
        fchmod(directory, status->st_mode & ALLPERMS);
    futimens(directory, (const struct timespec[]){status->st_atim, status->st_mtim});
    return result;
}

/* Files are staged in it, and must be able to move from there. */
static int check_private(const struct plain_options *options, dev_t device, struct error *error)
{
    struct stat status;
    AUTO_CLOSE int fd = openat(options->directory, SPECIAL_NAME, O_PATH | O_NOFOLLOW | O_CLOEXEC);
    if (fd < 0 || fstat(fd, &status) < 0)
        return errno == ENOENT ? 0
                               : error_system(error, last_error(), "cannot read %s", options->path);
    if (!S_ISDIR(status.st_mode) || is_mount_root(fd, &status, device))
        return error_set(error, -EEXIST,
                         "%s/" SPECIAL_NAME " is not an ordinary directory, and yore needs that "
                         "name; rename it, and use --store to keep history elsewhere",
                         options->path);
    /* New files in it would lock its owner out. A file system without owners has open modes. */
    if (status.st_uid != geteuid() && !(status.st_mode & (S_IRWXG | S_IRWXO)))
        return error_set(
            error, -EPERM,
            "%s/" SPECIAL_NAME
            " belongs to user %u; mount it as that user, or take it over with 'chown -R'",
            options->path, status.st_uid);
    return 0;
}

static bool has_format(int folder, const char *store)
{
    AUTO_CLOSE int fd = openat(folder, store, O_PATH | O_CLOEXEC);
    return fd < 0 ? errno != ENOENT : faccessat(fd, FORMAT_FILE, F_OK, 0) == 0 || errno != ENOENT;
}

int plain_lock(const struct plain_options *options, struct error *error)
{
    if (flock(options->directory, LOCK_EX | LOCK_NB) == 0 || errno != EWOULDBLOCK)
        return 0;
    return error_set(error, -EBUSY, "%s is the plain copy of another mount; unmount that first",
                     options->path);
}

int plain_prepare(const struct plain_options *options, const char *store, uint64_t *bytes,
                  struct error *error)
{
    struct stat status;
    *bytes = 0;
    TRY(system_result(fstat(options->directory, &status)));
    TRY(check_private(options, status.st_dev, error));
    bool has_own = has_format(options->directory, SPECIAL_NAME);
    if (store && has_own)
        return error_set(error, -EEXIST,
                         "%s has its history in " SPECIAL_NAME " already; leave out --store, or "
                         "move " SPECIAL_NAME " to %s",
                         options->path, store);
    if (store ? has_format(AT_FDCWD, store) : has_own)
        return 0;
    TRY(plain_lock(options, error));
    TRY(check_files(options, store, status.st_dev, bytes, error));
    int result = store ? 0 : make_private(options->directory, &status);
    if (result < 0 && result != -EEXIST)
        return error_system(error, result, "cannot make %s/" SPECIAL_NAME, options->path);
    return 0;
}
