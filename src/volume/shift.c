#include "volume/shift.h"

#include "volume/trail.h"

bool shift_split(const struct volume *volume, struct slice name, struct slice *stem,
                 struct slice *suffix)
{
    const uint8_t *at = name.size ? memrchr(name.data, volume->options.separator, name.size) : NULL;
    if (!at)
        return false;
    *stem = slice_of(name.data, (size_t)(at - name.data));
    *suffix = slice_after(name, stem->size + 1);
    return stem->size && suffix->size;
}

static int go_back(struct slice path, uint64_t count, struct view *view, uint64_t *ino)
{
    AUTO_TRAIL trail = {0};
    TRY(trail_find(*view, path, count, &trail));
    struct holding holding;
    TRY(trail_version(&trail, count - !trail.current, &holding));
    view->moment = holding.moment;
    *ino = holding.inode.ino;
    return 0;
}

int shift_view(struct volume *volume, const struct caller *caller, struct slice path,
               const struct moment *moment, struct view *view)
{
    uint64_t ino = 0;
    if (moment->kind == MOMENT_BACK)
        return go_back(path, moment->number, view, &ino);
    return when_resolve(volume, caller, path, moment, view);
}

static int find_by_identity(struct view base, struct slice path, struct view then, uint64_t *ino)
{
    struct entry entry;
    struct inode inode;
    TRY(path_resolve(base, path, &entry));
    TRY(view_inode(then, entry.target, &inode));
    *ino = inode.ino;
    return inode.links ? 0 : -ENOENT;
}

static int find_by_parent(struct view base, struct slice path, struct view then, uint64_t *ino)
{
    struct entry entry;
    TRY(path_resolve(base, path_parent(path), &entry));
    TRY(view_lookup(then, entry.target, path_name(path), &entry));
    *ino = entry.target;
    return 0;
}

static int find_on_trail(struct view base, struct slice path, struct view then,
                         struct holding *holding)
{
    if (then.line != base.line)
        return -ENOENT;
    AUTO_TRAIL trail = {0};
    TRY(trail_find(base, path, WHOLE_TRAIL, &trail));
    return trail_at(&trail, then.moment, holding);
}

int shift_find(struct view base, struct slice path, struct view then, uint64_t *ino)
{
    struct entry entry;
    int result = path_resolve(then, path, &entry);
    *ino = entry.target;
    if (result != -ENOENT)
        return result;
    struct holding holding = {0};
    int on_trail = find_on_trail(base, path, then, &holding);
    TRY(or_absent(on_trail));
    /* A listing names each version by its own moment, and rm erases what that name leads to. */
    if (on_trail < 0 || holding.since != then.moment) {
        result = find_by_identity(base, path, then, ino);
        if (result == -ENOENT)
            result = find_by_parent(base, path, then, ino);
    }
    if (result != -ENOENT)
        return result;
    *ino = holding.inode.ino;
    return on_trail;
}

/* 1 or 0. A pruned directory may have lost all that a name held before its first known change. */
static int is_forgotten(struct view then, struct slice path)
{
    struct entry entry = {.target = ROOT_INO};
    uint64_t directory = 0;
    int result = 0;
    while (result == 0 && path.size) {
        directory = entry.target;
        result = view_lookup(then, directory, path_next(&path), &entry);
    }
    if (result != -ENOENT || entry.change)
        return or_absent(result);
    struct inode inode;
    result = view_inode(then, directory, &inode);
    if (result < 0)
        return or_absent(result);
    return inode.dropped;
}

/*
 * The path may have held another file than the one that is there now, so only the very change that
 * left a state of that one leads to it. A time after a name that is not in use stays ENOENT, so
 * that a new file can still be called backup@2026-12-21.
 */
static int find_forgotten(struct view base, struct slice path, const struct moment *moment,
                          struct view then, uint64_t *ino)
{
    struct inode inode;
    struct entry entry;
    int result = shift_find(base, path, then, ino);
    if (result == 0)
        result = view_inode(then, *ino, &inode);
    if (result == 0)
        return inode.dropped || inode.change == then.moment ? 0 : -ENODATA;
    if (result == -ENOENT)
        result = moment->kind == MOMENT_CHANGE ? 0 : path_resolve(base, path, &entry);
    return result < 0 ? result : -ENODATA;
}

int shift_resolve(struct volume *volume, const struct caller *caller, struct slice path,
                  const struct moment *moment, struct view *view, uint64_t *ino)
{
    if (moment->kind == MOMENT_BACK)
        return go_back(path, moment->number, view, ino);
    struct view base = *view;
    TRY(when_resolve(volume, caller, path, moment, view));
    int forgotten = is_forgotten(*view, path);
    TRY(forgotten);
    return forgotten ? find_forgotten(base, path, moment, *view, ino)
                     : shift_find(base, path, *view, ino);
}
