#include "crash/disk.h"

#include "base/map.h"
#include "crash/disk_file.h"
#include "crash/must.h"

#define BLOCK_SIZE 4096
#define BLOCK_COUNT (UINT64_C(1) << 24)

/* A rename, or with `from` empty a creation, or with `to` empty a removal. */
struct disk_naming {
    char from[DISK_PATH_SIZE];
    char to[DISK_PATH_SIZE];
    struct disk_file *file;
};

const char *disk_call_name(enum disk_call call)
{
    static const char *const names[] = {
        "open",     "read", "size",        "list",        "space",  "create", "write",
        "truncate", "sync", "make_folder", "sync_folder", "rename", "remove",
    };
    return names[call];
}

static void copy_path(char copy[DISK_PATH_SIZE], const char *path)
{
    size_t size = strlen(path) + 1;
    MUST(size <= DISK_PATH_SIZE);
    memcpy(copy, path, size);
}

static struct slice folder_of(const char *path)
{
    const char *slash = strrchr(path, '/');
    return slash ? slice_of(path, (size_t)(slash - path)) : slice_text(".");
}

static struct disk_name *find(const struct disk_names *names, struct slice path)
{
    for (size_t i = 0; i < names->count; i++) {
        if (slice_is(path, names->items[i].path))
            return &names->items[i];
    }
    return NULL;
}

static bool has_folder(const struct disk_names *names, struct slice path)
{
    const struct disk_name *name = find(names, path);
    return slice_is(path, ".") || (name && name->file->is_folder);
}

static void add_name(struct disk_names *names, const char *path, struct disk_file *file)
{
    struct disk_name name = {.file = file};
    copy_path(name.path, path);
    MUST(array_push(names, name) == 0);
}

static void apply(struct disk_names *names, const struct disk_naming *naming)
{
    struct disk_name *from = find(names, slice_text(naming->from));
    if (from && from->file == naming->file)
        *from = names->items[--names->count];
    struct disk_name *to = find(names, slice_text(naming->to));
    if (to)
        to->file = naming->file;
    else if (naming->to[0])
        add_name(names, naming->to, naming->file);
}

static void rename_file(struct disk *disk, const char *from, const char *to, struct disk_file *file)
{
    struct disk_naming naming = {.file = file};
    copy_path(naming.from, from);
    copy_path(naming.to, to);
    MUST(array_push(&disk->unsynced, naming) == 0);
    apply(&disk->names, &naming);
}

static struct disk_file *new_file(struct disk *disk, bool is_folder)
{
    struct disk_file *file = calloc(1, sizeof *file);
    MUST(file && array_push(&disk->files, file) == 0);
    file->is_folder = is_folder;
    return file;
}

/* The calls. */

#define ENTER(disk, io) CLEANUP(leave) struct disk *disk = enter(io)

static struct disk *enter(struct io *io)
{
    struct disk *disk = (struct disk *)io;
    disk->busy = true;
    return disk;
}

static void leave(struct disk **disk)
{
    (*disk)->busy = false;
}

static int ask(struct disk *disk, enum disk_call call, const char *path)
{
    char copy[DISK_PATH_SIZE]; /* a hook that reads the disk may move the path */
    copy_path(copy, path);
    return disk->hook.before ? disk->hook.before(disk->hook.context, call, copy) : 0;
}

static struct disk_name *opened(struct disk *disk, int number)
{
    MUST(number >= 0 && (size_t)number < disk->open.count && disk->open.items[number].file);
    return &disk->open.items[number];
}

static int create(struct disk *disk, const char *path, bool is_folder)
{
    TRY(ask(disk, is_folder ? CALL_MAKE_FOLDER : CALL_CREATE, path));
    if (!has_folder(&disk->names, folder_of(path)))
        return -ENOENT;
    rename_file(disk, "", path, new_file(disk, is_folder));
    return 0;
}

static int simulate_open(struct io *io, const char *path, enum io_mode mode)
{
    ENTER(disk, io);
    bool absent = !find(&disk->names, slice_text(path));
    TRY(absent && mode == IO_CREATE ? create(disk, path, false) : ask(disk, CALL_OPEN, path));
    const struct disk_name *name = find(&disk->names, slice_text(path));
    if (!name)
        return -ENOENT;
    size_t number = 0;
    while (number < disk->open.count && disk->open.items[number].file)
        number++;
    if (number == disk->open.count)
        add_name(&disk->open, "", NULL);
    disk->open.items[number] = *name;
    return (int)number;
}

static void simulate_close(struct io *io, int file)
{
    opened((struct disk *)io, file)->file = NULL;
}

static int simulate_read(struct io *io, int file, uint64_t offset, void *data, size_t size)
{
    ENTER(disk, io);
    TRY(ask(disk, CALL_READ, opened(disk, file)->path));
    struct slice content = buffer_slice(&opened(disk, file)->file->cached);
    if (size && (offset > content.size || size > content.size - offset))
        return -ENODATA;
    if (size)
        memcpy(data, content.data + offset, size);
    return 0;
}

static int simulate_write(struct io *io, int file, uint64_t offset, const struct slice *parts,
                          size_t count)
{
    ENTER(disk, io);
    int result = ask(disk, CALL_WRITE, opened(disk, file)->path);
    AUTO_BUFFER bytes = {0};
    for (size_t i = 0; i < count; i++)
        put_bytes(&bytes, parts[i]);
    MUST(!bytes.failed);
    file_write(opened(disk, file)->file, offset,
               slice_of(bytes.data, result < 0 ? bytes.size / 2 : bytes.size));
    return result;
}

static int simulate_size(struct io *io, int file, uint64_t *size)
{
    ENTER(disk, io);
    TRY(ask(disk, CALL_SIZE, opened(disk, file)->path));
    *size = opened(disk, file)->file->cached.size;
    return 0;
}

static int simulate_truncate(struct io *io, int file, uint64_t size)
{
    ENTER(disk, io);
    TRY(ask(disk, CALL_TRUNCATE, opened(disk, file)->path));
    file_truncate(opened(disk, file)->file, size);
    return 0;
}

static int simulate_sync(struct io *io, int file)
{
    ENTER(disk, io);
    int result = ask(disk, CALL_SYNC, opened(disk, file)->path);
    if (result == 0)
        file_sync(opened(disk, file)->file);
    if (result < 0)
        file_fail_sync(opened(disk, file)->file);
    return result < 0 ? result : 0;
}

static void simulate_start_sync(struct io *io, int file, uint64_t offset, uint64_t size)
{
    opened((struct disk *)io, file);
}

static int simulate_make_folder(struct io *io, const char *path)
{
    ENTER(disk, io);
    return find(&disk->names, slice_text(path)) ? -EEXIST : create(disk, path, true);
}

static int simulate_sync_folder(struct io *io, const char *path)
{
    ENTER(disk, io);
    int result = ask(disk, CALL_SYNC_FOLDER, path);
    if (result != 0)
        return result < 0 ? result : 0;
    size_t left = 0;
    for (size_t i = 0; i < disk->unsynced.count; i++) {
        struct disk_naming naming = disk->unsynced.items[i];
        if (slice_is(folder_of(naming.to[0] ? naming.to : naming.from), path))
            apply(&disk->durable_names, &naming);
        else
            disk->unsynced.items[left++] = naming;
    }
    disk->unsynced.count = left;
    return has_folder(&disk->names, slice_text(path)) ? 0 : -ENOENT;
}

static int collect_names(struct io *io, const char *path, struct disk_names *names)
{
    ENTER(disk, io);
    TRY(ask(disk, CALL_LIST, path));
    for (size_t i = 0; i < disk->names.count; i++) {
        const char *whole = disk->names.items[i].path;
        const char *slash = strrchr(whole, '/');
        if (slice_is(folder_of(whole), path))
            add_name(names, slash ? slash + 1 : whole, NULL);
    }
    return has_folder(&disk->names, slice_text(path)) ? 0 : -ENOENT;
}

static int simulate_list(struct io *io, const char *path, io_name_fn each, void *context)
{
    AUTO_ARRAY struct disk_names names = {0};
    TRY(collect_names(io, path, &names));
    for (size_t i = 0; i < names.count; i++)
        TRY(each(context, names.items[i].path));
    return 0;
}

static int simulate_rename(struct io *io, const char *from, const char *to)
{
    ENTER(disk, io);
    const struct disk_name *name = find(&disk->names, slice_text(from));
    if (!name || (to[0] && !has_folder(&disk->names, folder_of(to))))
        return -ENOENT;
    TRY(ask(disk, to[0] ? CALL_RENAME : CALL_REMOVE, from));
    rename_file(disk, from, to, name->file);
    return 0;
}

static int simulate_remove(struct io *io, const char *path)
{
    return simulate_rename(io, path, "");
}

static int simulate_space(struct io *io, struct statvfs *space)
{
    ENTER(disk, io);
    *space = (struct statvfs){.f_bsize = BLOCK_SIZE, .f_frsize = BLOCK_SIZE};
    space->f_blocks = space->f_bfree = space->f_bavail = BLOCK_COUNT;
    return ask(disk, CALL_SPACE, ".");
}

/* Whole disks. */

struct disk *disk_new(void)
{
    struct disk *disk = calloc(1, sizeof *disk);
    MUST(disk);
    disk->io = (struct io){
        .open = simulate_open,
        .close = simulate_close,
        .read = simulate_read,
        .write = simulate_write,
        .size = simulate_size,
        .truncate = simulate_truncate,
        .sync = simulate_sync,
        .start_sync = simulate_start_sync,
        .make_folder = simulate_make_folder,
        .sync_folder = simulate_sync_folder,
        .list = simulate_list,
        .rename = simulate_rename,
        .remove = simulate_remove,
        .space = simulate_space,
    };
    return disk;
}

void disk_free(struct disk **disk)
{
    struct disk *freed = TAKE(*disk);
    if (!freed)
        return;
    for (size_t i = 0; i < freed->files.count; i++)
        file_free(freed->files.items[i]);
    free(freed->files.items);
    free(freed->names.items);
    free(freed->durable_names.items);
    free(freed->unsynced.items);
    free(freed->open.items);
    free(freed);
}

static struct disk_file *copy_once(struct disk *disk, struct map *copies,
                                   const struct disk_file *file)
{
    struct disk_file *copy = map_pointer(copies, (uintptr_t)file);
    if (copy)
        return copy;
    copy = new_file(disk, file->is_folder);
    file_copy(copy, file);
    MUST(map_put_pointer(copies, (uintptr_t)file, copy) == 0);
    return copy;
}

struct disk *disk_after_kill(const struct disk *disk)
{
    struct disk *next = disk_new();
    AUTO_MAP copies = {0};
    for (size_t i = 0; i < disk->durable_names.count; i++) {
        const struct disk_name *name = &disk->durable_names.items[i];
        struct disk_file *copy = copy_once(next, &copies, name->file);
        add_name(&next->durable_names, name->path, copy);
        add_name(&next->names, name->path, copy);
    }
    for (size_t i = 0; i < disk->unsynced.count; i++) {
        const struct disk_naming *naming = &disk->unsynced.items[i];
        rename_file(next, naming->from, naming->to, copy_once(next, &copies, naming->file));
    }
    return next;
}

struct disk *disk_after_cut(const struct disk *disk, struct random *random)
{
    /* Mild cuts reach the late states of a step, and harsh ones the early. */
    static const unsigned chances[] = {0, 10, 10, 30, 50, 100};
    struct luck luck = {.random = random};
    luck.loss = chances[random_below(random, COUNT_OF(chances))];
    luck.tear = chances[random_below(random, COUNT_OF(chances))];
    unsigned forgetting = chances[random_below(random, COUNT_OF(chances))];

    AUTO_ARRAY struct disk_names names = {0};
    for (size_t i = 0; i < disk->durable_names.count; i++)
        add_name(&names, disk->durable_names.items[i].path, disk->durable_names.items[i].file);
    for (size_t i = 0; i < disk->unsynced.count; i++) {
        if (!luck_strikes(&luck, forgetting))
            apply(&names, &disk->unsynced.items[i]);
    }
    struct disk *next = disk_new();
    for (size_t i = 0; i < names.count; i++) {
        const struct disk_name *name = &names.items[i];
        if (!has_folder(&names, folder_of(name->path)))
            continue;
        struct disk_file *remains = new_file(next, name->file->is_folder);
        file_cut(remains, name->file, &luck);
        add_name(&next->durable_names, name->path, remains);
        add_name(&next->names, name->path, remains);
    }
    return next;
}

size_t disk_open_files(const struct disk *disk)
{
    size_t count = 0;
    for (size_t i = 0; i < disk->open.count; i++)
        count += disk->open.items[i].file != NULL;
    return count;
}

static bool holds(const struct buffer *content, struct slice bytes)
{
    return content->size && memmem(content->data, content->size, bytes.data, bytes.size);
}

static bool any_holds(const struct disk_names *names, struct slice bytes)
{
    for (size_t i = 0; i < names->count; i++) {
        const struct disk_file *file = names->items[i].file;
        if (holds(&file->cached, bytes) || holds(&file->durable, bytes))
            return true;
    }
    return false;
}

bool disk_search(const struct disk *disk, struct slice bytes)
{
    return any_holds(&disk->names, bytes) || any_holds(&disk->durable_names, bytes);
}
