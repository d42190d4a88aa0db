/*
 * A remote in a directory. An object is the file at its name. It is written under SCRATCH, made
 * durable, and only then given its name.
 *
 * To create it only if it is absent takes `link`, or else a rename that refuses to replace. Where
 * a file system has neither, the object goes in a box: a folder at its name with one file, BOXED.
 * No rename replaces a folder that holds something, so that needs no lock for a crash to leave.
 *
 * The directory is opened anew for each request, so that its disk can be unmounted in between.
 * Others write to it too, so no symbolic link inside it is followed.
 */
#include "sync/remote/directory.h"

#include <sodium.h>
#include <stdio.h>

#include "base/io.h"

#define SCRATCH ".scratch"
#define SCRATCH_NAME_SIZE 32
#define SCRATCH_LIFE_SECONDS (24 * 60 * 60)

#define READ_FLAGS (O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY | O_CLOEXEC)

struct site {
    struct errand *errand;
    int root;
    mode_t mode; /* of the root, which all in it takes, so that a group can share it */
};

static int descriptor_result(int fd)
{
    return fd < 0 ? last_error() : fd;
}

static bool is_unsupported(int result)
{
    return result == -EPERM || result == -ENOTSUP || result == -ENOSYS || result == -EINVAL;
}

/* Some network file systems cannot sync a folder; their servers do so unasked. */
static int sync_folder(int folder)
{
    int result = system_result(fsync(folder));
    return is_unsupported(result) ? 0 : result;
}

static int make_folder(const struct site *site, int parent, const char *name)
{
    int fd = openat(parent, name, FOLDER_FLAGS);
    if (fd >= 0 || errno != ENOENT)
        return descriptor_result(fd);
    int made = system_result(mkdirat(parent, name, site->mode));
    fd = openat(parent, name, FOLDER_FLAGS);
    if (fd < 0)
        return made < 0 && made != -EEXIST ? made : last_error();
    if (made == 0)
        fchmod(fd, site->mode); /* against the umask; FAT has no modes */
    return fd;
}

/* Opens the folder that holds the object, and points `leaf` at the last part of its name. */
static int open_parent(const struct site *site, bool make, const char **leaf)
{
    int folder = descriptor_result(fcntl(site->root, F_DUPFD_CLOEXEC, 0));
    *leaf = site->errand->name;
    for (const char *end; folder >= 0 && (end = strchr(*leaf, '/')); *leaf = end + 1) {
        AUTO_CLOSE int parent = folder;
        char part[REMOTE_NAME_LIMIT + 1] = {0};
        memcpy(part, *leaf, (size_t)(end - *leaf));
        folder = make ? make_folder(site, parent, part)
                      : descriptor_result(openat(parent, part, FOLDER_FLAGS));
        /* Even a folder that was there may have been made just now, by another writer. */
        int synced = make && folder >= 0 ? sync_folder(parent) : 0;
        if (synced < 0) {
            close(folder);
            return synced;
        }
    }
    return folder;
}

static void new_scratch_name(char name[SCRATCH_NAME_SIZE])
{
    snprintf(name, SCRATCH_NAME_SIZE, "%08x%08x%08x", randombytes_random(), randombytes_random(),
             randombytes_random());
}

/* Removes a file or a box, if it can. */
static void discard(int scratch, const char *name)
{
    if (unlinkat(scratch, name, 0) == 0 || errno == ENOENT)
        return;
    int box = openat(scratch, name, FOLDER_FLAGS);
    if (box < 0)
        return;
    unlinkat(box, BOXED, 0);
    close(box);
    unlinkat(scratch, name, AT_REMOVEDIR);
}

struct sweep {
    struct errand *errand;
    int scratch;
    time_t now; /* by the clock that stamps the files */
};

/* Should the writer be alive after all, its write fails and nothing is lost. */
static int sweep_one(void *context, const char *name)
{
    const struct sweep *sweep = context;
    struct stat status;
    if (fstatat(sweep->scratch, name, &status, AT_SYMLINK_NOFOLLOW) == 0 &&
        status.st_mtime < sweep->now - SCRATCH_LIFE_SECONDS)
        discard(sweep->scratch, name);
    return errand_progress(sweep->errand);
}

static void sweep_scratch(struct errand *errand, int scratch, int fresh_file)
{
    struct stat status;
    if (fstat(fresh_file, &status) == 0)
        list_folder(scratch, ".", sweep_one, &(struct sweep){errand, scratch, status.st_mtime});
}

static int fill_file(struct errand *errand, int fd)
{
    AUTO_FREE uint8_t *step = malloc(min_u64(errand->size + 1, TRAFFIC_LARGEST_STEP));
    if (!step)
        return -ENOMEM;
    for (size_t done = 0; done < errand->size;) {
        int size = errand_admit(errand, SENDING, errand->size - done);
        TRY(size);
        TRY(errand_copy_body(errand, done, step, (size_t)size));
        TRY(write_exactly(fd, done, slice_of(step, (size_t)size)));
        /* Keeps the disk busy meanwhile, and a network mount's traffic as even as ours. */
        sync_file_range(fd, (off_t)done, size, SYNC_FILE_RANGE_WRITE);
        done += (size_t)size;
    }
    TRY(errand_progress_before_sync(errand, errand->size));
    TRY(system_result(fsync(fd)));
    return errand_progress(errand);
}

static int write_scratch_file(const struct site *site, int scratch, const char *name)
{
    mode_t mode = site->mode & 0666;
    int fd =
        descriptor_result(openat(scratch, name, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, mode));
    TRY(fd);
    fchmod(fd, mode);
    if (site->errand->sweep)
        sweep_scratch(site->errand, scratch, fd);
    int result = fill_file(site->errand, fd);
    int closed = system_result(close(fd));
    return result < 0 ? result : closed;
}

/* A finished file on its way from the scratch folder to its name. */
struct move {
    int scratch;
    const char *file;
    int folder;
    const char *leaf;
};

static int move_into_box(const struct move *move, int box)
{
    TRY(box);
    TRY(system_result(renameat(move->scratch, move->file, box, BOXED)));
    return sync_folder(box);
}

static int create_boxed(const struct site *site, const struct move *move)
{
    char name[SCRATCH_NAME_SIZE];
    new_scratch_name(name);
    int box = make_folder(site, move->scratch, name);
    int result = move_into_box(move, box);
    cleanup_descriptor(&box); /* SMB renames nothing that is open */
    if (result == 0)
        result = system_result(renameat(move->scratch, name, move->folder, move->leaf));
    if (result < 0)
        discard(move->scratch, name);
    return result;
}

static int create_name(const struct site *site, const struct move *move)
{
    int result = system_result(linkat(move->scratch, move->file, move->folder, move->leaf, 0));
    if (is_unsupported(result))
        result = system_result(
            renameat2(move->scratch, move->file, move->folder, move->leaf, RENAME_NOREPLACE));
    if (is_unsupported(result))
        result = create_boxed(site, move);
    /* File systems have many words for a name that is taken. */
    struct stat status;
    if (result < 0 && fstatat(move->folder, move->leaf, &status, AT_SYMLINK_NOFOLLOW) == 0)
        return -EEXIST;
    return result;
}

static int replace_name(const struct move *move)
{
    AUTO_CLOSE int box = openat(move->folder, move->leaf, FOLDER_FLAGS);
    if (box >= 0)
        return move_into_box(move, box);
    return system_result(renameat(move->scratch, move->file, move->folder, move->leaf));
}

static int publish(const struct site *site, int scratch, const char *file)
{
    TRY(write_scratch_file(site, scratch, file));
    const char *leaf;
    AUTO_CLOSE int folder = open_parent(site, true, &leaf);
    TRY(folder);
    TRY(errand_progress(site->errand));
    const struct move move = {scratch, file, folder, leaf};
    int result = site->errand->verb == VERB_CREATE ? create_name(site, &move) : replace_name(&move);
    /* What was there already may turn out to be the caller's, who then relies on it. */
    if (result == 0 || result == -EEXIST)
        TRY(sync_folder(folder));
    return result;
}

static int write_object(const struct site *site)
{
    AUTO_CLOSE int scratch = make_folder(site, site->root, SCRATCH);
    TRY(scratch);
    char file[SCRATCH_NAME_SIZE];
    new_scratch_name(file);
    int result = publish(site, scratch, file);
    discard(scratch, file);
    if (result == -ENOENT)
        return error_set(&site->errand->error, -EHOSTUNREACH, "a folder vanished during a write");
    return result;
}

static int open_object(const struct site *site)
{
    const char *leaf;
    AUTO_CLOSE int folder = open_parent(site, false, &leaf);
    TRY(folder);
    int fd = descriptor_result(openat(folder, leaf, READ_FLAGS));
    struct stat status;
    if (fd < 0 || fstat(fd, &status) < 0 || !S_ISDIR(status.st_mode))
        return fd;
    AUTO_CLOSE int box = fd;
    return descriptor_result(openat(box, BOXED, READ_FLAGS));
}

static int read_object(const struct site *site)
{
    struct errand *errand = site->errand;
    AUTO_CLOSE int fd = open_object(site);
    TRY(fd);
    struct stat status;
    TRY(system_result(fstat(fd, &status)));
    if (!S_ISREG(status.st_mode))
        return error_set(&errand->error, -EPROTO, "it is not a regular file");
    uint64_t size = (uint64_t)status.st_size;
    if (errand->verb == VERB_GET && size > errand->size)
        return -EFBIG;
    size = min_u64(size - min_u64(size, errand->offset), errand->size);
    uint8_t *data = buffer_extend(&errand->reply, size);
    if (!data)
        return -ENOMEM;
    for (size_t done = 0; done < size;) {
        int step = errand_admit(errand, RECEIVING, size - done);
        TRY(step);
        TRY(read_exactly(fd, errand->offset + done, data + done, (size_t)step));
        done += (size_t)step;
    }
    return 0;
}

/* The box goes in one step, since an empty one would hold the name without being an object. */
static int delete_box(const struct site *site, int folder, const char *leaf)
{
    int box = descriptor_result(openat(folder, leaf, FOLDER_FLAGS));
    TRY(box);
    struct stat status;
    bool is_box = holds_object(box, &status);
    close(box);
    if (!is_box)
        return -ENOENT;
    AUTO_CLOSE int scratch = make_folder(site, site->root, SCRATCH);
    TRY(scratch);
    char name[SCRATCH_NAME_SIZE];
    new_scratch_name(name);
    TRY(system_result(renameat(folder, leaf, scratch, name)));
    discard(scratch, name);
    return 0;
}

static int delete_object(const struct site *site)
{
    const char *leaf;
    AUTO_CLOSE int folder = open_parent(site, false, &leaf);
    TRY(folder);
    int result = system_result(unlinkat(folder, leaf, 0));
    TRY(result == -EISDIR ? delete_box(site, folder, leaf) : result);
    return sync_folder(folder);
}

static int check_mark(const struct site *site)
{
    struct stat status;
    return system_result(fstatat(site->root, MARK_NAME, &status, AT_SYMLINK_NOFOLLOW));
}

/* A new disk comes with hidden files and folders of its system. */
static int refuse_stranger(void *context, const char *name)
{
    bool harmless = name[0] == '.' || strcmp(name, "lost+found") == 0 ||
                    strcmp(name, "System Volume Information") == 0;
    return harmless ? 0 : -ENOTEMPTY;
}

static int mark(const struct site *site)
{
    int result = list_folder(site->root, ".", refuse_stranger, NULL);
    if (check_mark(site) == 0)
        return 0;
    if (result == -ENOTEMPTY)
        return error_set(&site->errand->error, result,
                         "it holds other files; name a new or empty directory");
    TRY(result);
    TRY(write_object(site));
    AUTO_CLOSE int parent = openat(site->root, "..", FOLDER_FLAGS);
    return parent < 0 ? 0 : sync_folder(parent); /* it need not be ours to read */
}

static int serve_at(const struct site *site)
{
    switch (site->errand->verb) {
    case VERB_PREPARE:
        return mark(site);
    case VERB_PUT:
    case VERB_CREATE:
        return write_object(site);
    case VERB_GET:
    case VERB_GET_RANGE:
        return read_object(site);
    case VERB_DELETE:
        return delete_object(site);
    case VERB_LIST:
        return directory_list(site->errand, site->root);
    }
    return -EINVAL;
}

static int open_root(struct errand *errand)
{
    int made = errand->verb == VERB_PREPARE ? system_result(mkdir(errand->path, 0700)) : 0;
    int root = descriptor_result(open(errand->path, O_RDONLY | O_DIRECTORY | O_CLOEXEC));
    if (root == -ENOENT && made < 0 && made != -ENOENT && made != -EEXIST)
        return made;
    if (root == -ENOENT)
        return error_set(&errand->error, -EHOSTUNREACH, "%s does not exist; is its disk mounted?",
                         made == -ENOENT ? "the directory above it" : "the directory");
    if (root == -ENOTDIR)
        return error_set(&errand->error, -EHOSTUNREACH, "it is not a directory");
    return root;
}

static int serve_if_marked(struct errand *errand)
{
    AUTO_CLOSE int root = open_root(errand);
    TRY(root);
    struct stat status;
    TRY(system_result(fstat(root, &status)));
    const struct site site = {errand, root, status.st_mode & (S_ISGID | 0777)};
    int result = errand->verb == VERB_PREPARE ? 0 : check_mark(&site);
    if (result == -ENOENT)
        return error_set(&errand->error, -EHOSTUNREACH,
                         "the directory has no " MARK_NAME ", so it is not a remote; is its disk "
                         "mounted?");
    TRY(result);
    result = serve_at(&site);
    return result == -ENOENT && errand->verb == VERB_DELETE ? 0 : result;
}

int directory_serve(struct errand *errand)
{
    int result = serve_if_marked(errand);
    if (errand->error.text[0])
        return result;
    switch (-result) {
    case ECONNABORTED:
    case ECONNREFUSED:
    case ECONNRESET:
    case EHOSTDOWN:
    case ENETDOWN:
    case ENETUNREACH:
    case ENODEV:
    case ENOMEDIUM:
    case ENOTCONN:
    case ESTALE:
    case ETIMEDOUT:
        return error_set(&errand->error, -EHOSTUNREACH, "%s", strerror(-result));
    case ELOOP:
    case ENOTDIR:
    case ENXIO:
        return error_set(&errand->error, -EPROTO, "a link or another file is in its way");
    case EPERM:
        return error_set(&errand->error, -EACCES, "%s", strerror(EPERM));
    default:
        return result;
    }
}
