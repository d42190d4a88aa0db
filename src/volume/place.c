#include "volume/place.h"

#include "store/content.h"
#include "volume/access.h"
#include "volume/path.h"
#include "volume/shift.h"
#include "volume/special.h"

/* Programs that buffer by st_blksize then make fewer calls, and so fewer changes. */
#define PREFERRED_BLOCK (64 * KIB)

/* `state` is the change that a past file last had; a directory shows a whole moment. */
static uint64_t number_of(const struct place *place, uint64_t state)
{
    if (place->kind == PLACE_LIVE && place->line == MAIN_LINE)
        return place->ino;
    uint64_t number = hash_mix(hash_mix(place->line * PLACE_KINDS + place->kind) + place->ino);
    for (size_t i = 0; i < place->name.size; i++)
        number = hash_mix(number + place->name.data[i]);
    return hash_mix(number + (place->kind == PLACE_LIVE ? 0 : state)) % INO_LIMIT | 2;
}

void place_show(const struct volume *volume, const struct place *place, const struct inode *inode,
                struct stat *status)
{
    bool is_directory = S_ISDIR(inode->mode);
    *status = (struct stat){
        .st_ino = number_of(place, is_directory ? place->moment : inode->change),
        .st_mode = inode->mode,
        .st_nlink = inode->links,
        .st_uid = inode->uid,
        .st_gid = inode->gid,
        .st_rdev = inode->device,
        .st_size = (off_t)inode->size,
        .st_blksize = PREFERRED_BLOCK,
        .st_blocks =
            S_ISREG(inode->mode) ? (blkcnt_t)((inode->stored + S_BLKSIZE - 1) / S_BLKSIZE) : 0,
        .st_atim = inode->atime,
        .st_mtim = inode->mtime,
        .st_ctim = inode->ctime,
    };
    if (place->kind == PLACE_PAST && !is_directory) {
        status->st_mode &= ~(mode_t)(S_ISUID | S_ISGID);
        status->st_rdev = volume->options.devices ? 0 : inode->device;
    } else if (place->kind != PLACE_PAST && place->kind != PLACE_LIVE) {
        status->st_mode = S_IFDIR | (place->kind == PLACE_VERSIONS ? 0755 : 0555);
        status->st_uid = volume->owner;
        status->st_nlink = 1; /* tells find that it cannot count on the number */
        status->st_size = 0;
    }
}

int place_inode(struct view view, const struct place *place, struct inode *inode)
{
    int result = view_inode(view, place->ino, inode);
    if (result != -ENOENT)
        return result;
    return place->kind == PLACE_LIVE ? -EIO : -ENODATA;
}

static int stat_in(struct volume *volume, struct reader *reader, const struct place *place,
                   struct stat *status)
{
    struct inode inode;
    TRY(place_inode(place_view(reader, place), place, &inode));
    place_show(volume, place, &inode, status);
    return 0;
}

int place_stat(struct volume *volume, const struct place *place, struct stat *status)
{
    AUTO_READER reader;
    store_begin(volume->store, &reader);
    return stat_in(volume, &reader, place, status);
}

int place_check(struct view view, const struct place *place, const struct caller *caller,
                unsigned want)
{
    if (place->kind != PLACE_PAST && place->kind != PLACE_VERSIONS)
        return 0;
    struct inode inode;
    TRY(place_inode(view, place, &inode));
    TRY(access_check(view, place->ino, caller, want));
    return inode.dropped ? -ENODATA : 0;
}

/*
 * Whoever comes next finds a cached name without being checked. So in the past of a directory that
 * is now closed to anyone nothing is cached, and elsewhere not for long.
 */
static enum lifetime lifetime_in(const struct volume *volume, struct view view,
                                 const struct place *directory)
{
    if (place_is_remote(volume, directory))
        return LIFETIME_NONE;
    if (directory->kind == PLACE_LIVE || !volume->options.shared)
        return LIFETIME_LONG;
    return access_check(view, directory->ino, EVERYONE, X_OK) == 0 ? LIFETIME_BRIEF : LIFETIME_NONE;
}

static int find_parent(struct view view, const struct place *directory, struct place *parent)
{
    *parent = *directory;
    struct step step;
    if (directory->ino == ROOT_INO || directory->kind > PLACE_PAST)
        return 0;
    TRY(path_step(view, directory->ino, &step));
    parent->ino = step.directory;
    return 0;
}

/* Only NFS export asks for these, with a number that may be long out of date. */
static int find_relative(struct view view, const struct place *directory, struct slice name,
                         struct place *place)
{
    struct inode inode;
    int result = view_inode(view, directory->ino, &inode);
    if (result == -ENOENT || (result == 0 && !inode.links) || directory->kind != PLACE_LIVE)
        return -ESTALE;
    *place = *directory;
    return result == 0 && slice_is(name, "..") ? find_parent(view, directory, place) : result;
}

static int find(struct volume *volume, const struct caller *caller, struct view view,
                const struct place *directory, struct slice name, struct found *found)
{
    if (slice_is(name, ".") || slice_is(name, ".."))
        return find_relative(view, directory, name, &found->place);
    TRY(place_check(view, directory, caller, X_OK));
    if (directory->kind != PLACE_LIVE && directory->kind != PLACE_PAST)
        return special_lookup(volume, caller, view, directory, name, &found->place);

    struct entry entry;
    int result = view_lookup(view, directory->ino, name, &entry);
    if (result == -ENOENT && special_may_name(volume, directory, name))
        return special_lookup(volume, caller, view, directory, name, &found->place);
    if (result == -ENOENT && name.size > NAME_LIMIT)
        return -ENAMETOOLONG;
    found->place = *directory;
    found->place.ino = entry.target;
    found->lifetime = lifetime_in(volume, view, directory);
    return result;
}

static int look(struct volume *volume, const struct caller *caller, const struct place *directory,
                struct slice name, struct found *found)
{
    AUTO_READER reader;
    store_begin(volume->store, &reader);
    found->lifetime = LIFETIME_NONE;
    TRY(find(volume, caller, place_view(&reader, directory), directory, name, found));
    return stat_in(volume, &reader, &found->place, &found->status);
}

int place_lookup(struct volume *volume, const struct caller *caller, const struct place *directory,
                 struct slice name, struct found *found)
{
    int result = look(volume, caller, directory, name, found);
    if (result == -ENOENT && place_is_remote(volume, directory) &&
        volume->coherence.refresh(volume->coherence.context) == 0)
        result = look(volume, caller, directory, name, found);
    return result;
}

struct listing {
    struct volume *volume;
    struct reader *reader;
    bool details;
    struct found found;
    listed_fn each;
    void *context;
};

static int list_entry(void *context, const struct entry *entry)
{
    struct listing *listing = context;
    struct found *found = &listing->found;
    found->place.ino = entry->target;
    struct listed listed = {entry->name, number_of(&found->place, found->place.moment), entry->type,
                            entry->cookie, NULL};
    if (listing->details || found->place.kind == PLACE_PAST) {
        /* An entry that is newer than the reader, or damaged, is still listed. */
        int result = stat_in(listing->volume, listing->reader, &found->place, &found->status);
        TRY(result == -EIO || result == -ENODATA ? 0 : result);
        listed.number = result == 0 ? found->status.st_ino : listed.number;
        listed.found = result == 0 && listing->details ? found : NULL;
    }
    return listing->each(listing->context, &listed);
}

static int list_relatives(struct view view, const struct place *directory, uint64_t after,
                          listed_fn each, void *context)
{
    struct place places[2] = {*directory, *directory};
    int result = after < 2 ? find_parent(view, directory, &places[1]) : 0;
    result = or_absent(result);
    for (uint64_t i = after; i < 2 && result == 0; i++) {
        result = each(context, &(struct listed){slice_of("..", i + 1),
                                                number_of(&places[i], directory->moment), S_IFDIR,
                                                i + 1, NULL});
    }
    return result;
}

int place_list(struct volume *volume, const struct place *directory, uint64_t after, bool details,
               listed_fn each, void *context)
{
    AUTO_READER reader;
    store_begin(volume->store, &reader);
    struct view view = place_view(&reader, directory);
    int result = list_relatives(view, directory, after, each, context);
    if (result || directory->kind > PLACE_PAST)
        return result;
    struct found found = {*directory, .lifetime = lifetime_in(volume, view, directory)};
    struct listing listing = {volume, &reader, details && found.lifetime != LIFETIME_NONE,
                              found,  each,    context};
    if (directory->kind == PLACE_LIVE && directory->line == MAIN_LINE)
        return reader_list_live(&reader, directory->ino, after, list_entry, &listing);
    return view_list(view, directory->ino, after, list_entry, &listing);
}
