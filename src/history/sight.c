#include "history/sight.h"

#include "volume/access.h"

#define FOLDER_LIMIT 4096

/* What is known of a directory from one moment to another. */
struct folder {
    uint64_t line;
    uint64_t from;
    uint64_t to;
    bool listable;
    bool reachable; /* each name of its own path may be shown */
    size_t size;
    uint8_t path[];
};

void sight_free(struct sight *sight)
{
    map_free_pointers(&sight->folders);
}

/* Turns the result of a check into 1 or 0. */
static int granted(int result)
{
    return result == -EACCES || result == -ENOENT ? 0 : result < 0 ? result : 1;
}

static int is_own_on_asked_path(const struct sight *sight, struct view view, uint64_t ino,
                                struct slice path)
{
    struct inode inode;
    if (!path_within(sight->asked, path))
        return 0;
    int result = view_inode(view_at(view, PRESENT), ino, &inode);
    return result < 0 ? granted(result) : inode.uid == sight->caller->actor.uid;
}

/* Permissions are part of a directory's state, so the answer holds only since that last changed. */
static int check_parent(const struct sight *sight, struct view view, uint64_t ino, uint64_t *from)
{
    struct inode then;
    struct inode now;
    TRY(view_inode(view, ino, &then));
    *from = max_u64(*from, then.change);
    TRY(access_inode(view, &then, sight->caller, R_OK));
    view = view_at(view, PRESENT);
    TRY(view_inode(view, ino, &now));
    return now.links ? access_inode(view, &now, sight->caller, R_OK) : 0;
}

static int check_folder(const struct sight *sight, struct view view, uint64_t ino,
                        const struct steps *steps, struct folder *folder)
{
    struct inode inode;
    TRY(view_inode(view, ino, &inode));
    folder->from = max_u64(folder->from, inode.change);
    int result = granted(access_check(view, ino, sight->caller, R_OK | X_OK));
    TRY(result);
    folder->listable = result;
    struct slice path = slice_of(folder->path, folder->size);
    for (size_t i = 0; i < steps->count && folder->reachable; i++) {
        result = granted(check_parent(sight, view, steps->items[i].directory, &folder->from));
        if (result == 0)
            result = is_own_on_asked_path(sight, view, ino, path);
        TRY(result);
        folder->reachable = result;
        ino = steps->items[i].directory;
        path = path_parent(path);
    }
    return 0;
}

static int learn_folder(struct sight *sight, struct view view, uint64_t ino, struct folder **known)
{
    AUTO_ARRAY struct steps steps = {0};
    AUTO_BUFFER path = {0};
    struct entry entry;
    TRY(path_climb(view, ino, &steps));
    for (size_t i = steps.count; i-- > 0;)
        put_path_name(&path, slice_text(steps.items[i].name));
    TRY(buffer_status(&path));
    TRY(path_resolve(view, buffer_slice(&path), &entry));

    AUTO_FREE struct folder *folder = malloc(sizeof *folder + path.size);
    if (!folder)
        return -ENOMEM;
    *folder = (struct folder){view.line, entry.change, view.moment, true, true, path.size};
    slice_copy(folder->path, buffer_slice(&path));
    if (!caller_is_root(sight->caller))
        TRY(check_folder(sight, view, ino, &steps, folder));

    if (sight->folders.count >= FOLDER_LIMIT)
        sight_free(sight);
    struct folder *stale = map_pointer(&sight->folders, ino);
    TRY(map_put_pointer(&sight->folders, ino, folder));
    free(stale);
    *known = TAKE(folder);
    return 0;
}

int sight_path(struct sight *sight, struct view view, const struct step *step, struct buffer *path)
{
    buffer_clear(path);
    if (!step->directory)
        return 1;
    struct folder *folder = map_pointer(&sight->folders, step->directory);
    if (!folder || view.line != folder->line || view.moment < folder->from ||
        view.moment > folder->to) {
        int result = learn_folder(sight, view, step->directory, &folder);
        if (result < 0)
            return granted(result);
    }
    put_bytes(path, slice_of(folder->path, folder->size));
    put_path_name(path, slice_text(step->name));
    TRY(buffer_status(path));
    if (folder->listable || !folder->reachable)
        return folder->reachable;
    struct entry entry;
    int result = view_lookup(view, step->directory, slice_text(step->name), &entry);
    return result < 0 ? granted(result)
                      : is_own_on_asked_path(sight, view, entry.target, buffer_slice(path));
}
