#include "volume/special.h"

#include "volume/access.h"
#include "volume/labels.h"
#include "volume/shift.h"
#include "volume/trail.h"
#include "volume/versions.h"

static const struct {
    const char *name;
    enum place_kind kind;
} folders[] = {{"at", PLACE_AT}, {"snapshots", PLACE_SNAPSHOTS}, {"clones", PLACE_CLONES}};

/* A clone lacks "clones", since the kernel lets a directory have only one path. */
static size_t folder_count(const struct place *special)
{
    return COUNT_OF(folders) - (special->line != MAIN_LINE);
}

static bool is_special_folder(const struct place *directory, struct slice name)
{
    return directory->kind == PLACE_LIVE && directory->ino == ROOT_INO &&
           slice_is(name, SPECIAL_NAME);
}

bool special_may_name(const struct volume *volume, const struct place *directory, struct slice name)
{
    struct slice stem;
    struct slice suffix;
    return is_special_folder(directory, name) || shift_split(volume, name, &stem, &suffix);
}

static int enter_past(struct view then, uint64_t ino, const struct caller *caller,
                      struct place *place)
{
    *place = (struct place){PLACE_PAST, then.line, ino, .moment = then.moment};
    return access_check(then, ino, caller, 0);
}

static int enter_versions(struct view view, const struct place *directory, struct slice path,
                          struct slice stem, const struct caller *caller, struct place *place)
{
    AUTO_TRAIL trail = {0};
    struct holding newest;
    TRY(trail_find(view, path, 0, &trail));
    TRY(trail_version(&trail, 0, &newest));
    TRY(access_check(view_at(view, newest.moment), newest.inode.ino, caller, 0));
    *place = (struct place){PLACE_VERSIONS, view.line, directory->ino, directory->moment, stem};
    if (S_ISDIR(newest.inode.mode)) {
        place->ino = newest.inode.ino;
        place->moment = trail.current ? directory->moment : newest.moment;
        place->name = NO_DATA;
    }
    return 0;
}

static int find_shifted(struct volume *volume, const struct caller *caller, struct view view,
                        const struct place *directory, struct slice name, struct place *place)
{
    struct slice stem;
    struct slice suffix;
    struct moment moment;
    if (!shift_split(volume, name, &stem, &suffix) || moment_parse(suffix, &moment) < 0 ||
        (directory->name.size && !slice_equal(directory->name, stem)))
        return -ENOENT;
    AUTO_BUFFER path = {0};
    TRY(path_of(view, directory->ino, &path));
    if (!slice_is(stem, "."))
        put_path_name(&path, stem);
    TRY(buffer_status(&path));

    struct view then = view;
    uint64_t ino = 0;
    int result = 0;
    if (slice_is(suffix, VERSIONS_SUFFIX))
        result = enter_versions(view, directory, buffer_slice(&path), stem, caller, place);
    else if ((result = shift_resolve(volume, caller, buffer_slice(&path), &moment, &then, &ino)) ==
             0)
        result = enter_past(then, ino, caller, place);
    /* A refusal would tell that a hidden name once existed. */
    struct entry entry;
    if (result == -EACCES)
        TRY(path_resolve(view, buffer_slice(&path), &entry));
    return result;
}

static int find_root_at(struct volume *volume, const struct caller *caller, struct view view,
                        const struct place *directory, struct slice name, struct place *place)
{
    struct moment moment;
    struct snapshot snapshot;
    if (moment_parse(name, &moment) < 0)
        return -ENOENT;
    if (directory->kind == PLACE_SNAPSHOTS && moment.kind != MOMENT_SNAPSHOT)
        TRY(moment.kind == MOMENT_TIME ? snapshot_by_time(view, moment.time, &snapshot) : -ENOENT);
    TRY(shift_view(volume, caller, NO_DATA, &moment, &view));
    return enter_past(view, ROOT_INO, caller, place);
}

int special_lookup(struct volume *volume, const struct caller *caller, struct view view,
                   const struct place *directory, struct slice name, struct place *place)
{
    struct clone clone;
    *place = *directory;
    switch (directory->kind) {
    case PLACE_SPECIAL:
        for (size_t i = 0; i < folder_count(directory); i++) {
            place->kind = folders[i].kind;
            if (slice_is(name, folders[i].name))
                return 0;
        }
        return -ENOENT;
    case PLACE_AT:
    case PLACE_SNAPSHOTS:
        return find_root_at(volume, caller, view, directory, name, place);
    case PLACE_CLONES:
        TRY(clone_by_name(view, name, &clone));
        *place = place_live(clone.line, ROOT_INO);
        return clone_admits(volume, &clone, caller) ? 0 : -ENOENT;
    default:
        place->kind = PLACE_SPECIAL;
        if (is_special_folder(directory, name))
            return 0;
        int result = find_shifted(volume, caller, view, directory, name, place);
        return result == -ENOENT && name.size > NAME_LIMIT ? -ENAMETOOLONG : result;
    }
}

int special_shows_versions(const struct volume *volume, struct view view,
                           const struct place *directory, bool ever)
{
    if (directory->kind != PLACE_LIVE || volume->options.show_versions)
        return directory->kind == PLACE_LIVE;
    struct entry entry;
    TRY(or_absent(view_lookup(view, directory->ino, slice_text(SHOW_VERSIONS_NAME), &entry)));
    return entry.target || (ever && entry.change);
}

struct listing {
    const struct volume *volume;
    const struct caller *caller;
    struct view view;
    listed_fn each;
    void *context;
};

static int list_folder_name(const struct listing *listing, struct slice name)
{
    return listing->each(listing->context, &(struct listed){name, UNKNOWN_NUMBER, .type = S_IFDIR});
}

static int list_snapshot(void *context, const struct snapshot *snapshot)
{
    const struct listing *listing = context;
    struct view then = view_of(listing->view.reader, snapshot->line, snapshot->moment);
    int result = snapshot_check(listing->volume, then.reader, snapshot, listing->caller);
    if (result == 0)
        result = access_check(then, snapshot->ino, listing->caller, 0);
    if (result < 0)
        return result == -EACCES || result == -ENOENT ? 0 : result;
    AUTO_BUFFER time = {0};
    put_snapshot_time(&time, snapshot->time);
    TRY(buffer_status(&time));
    return list_folder_name(listing, snapshot->name.size ? snapshot->name : buffer_slice(&time));
}

static int list_clone(void *context, const struct clone *clone)
{
    const struct listing *listing = context;
    return clone_admits(listing->volume, clone, listing->caller)
               ? list_folder_name(listing, clone->name)
               : 0;
}

int special_list(struct volume *volume, const struct caller *caller, struct view view,
                 const struct place *directory, listed_fn each, void *context)
{
    struct listing listing = {volume, caller, view, each, context};
    switch (directory->kind) {
    case PLACE_SPECIAL:
        for (size_t i = 0; i < folder_count(directory); i++)
            TRY(list_folder_name(&listing, slice_text(folders[i].name)));
        return 0;
    case PLACE_SNAPSHOTS:
        return snapshots_each(view, list_snapshot, &listing);
    case PLACE_CLONES:
        return clones_each(view, list_clone, &listing);
    case PLACE_LIVE:
    case PLACE_VERSIONS:
        return versions_list(volume, caller, view, directory, each, context);
    default:
        return 0;
    }
}
