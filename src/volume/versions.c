#include "volume/versions.h"

#include "store/timeline.h"
#include "volume/access.h"
#include "volume/trail.h"

struct listing {
    const struct volume *volume;
    const struct caller *caller;
    struct view view;
    const struct place *directory;
    listed_fn each;
    void *context;
    struct buffer path;
    struct slice stem;
    struct buffer name;
    bool is_removed; /* the directory is, so what it held last is old too */
};

static void listing_free(struct listing *listing)
{
    buffer_free(&listing->path);
    buffer_free(&listing->name);
}

/* The offset keeps the name exact in a repeated hour, and in any other zone. */
static void put_date(struct buffer *name, int64_t time)
{
    struct timespec split = clock_split(time);
    struct tm local;
    char date[32] = "";
    char offset[8] = "";
    if (localtime_r(&split.tv_sec, &local)) {
        strftime(date, sizeof date, "%Y-%m-%d-%H-%M-%S", &local);
        strftime(offset, sizeof offset, "%z", &local);
    }
    put_format(name, "%s.%09ld%s", date, split.tv_nsec, offset);
}

static int list_version(void *context, const struct holding *holding)
{
    struct listing *listing = context;
    struct view view = listing->view;
    if ((holding->moment == view.moment && !listing->is_removed) || holding->inode.dropped ||
        (S_ISDIR(holding->inode.mode) && listing->directory->kind == PLACE_LIVE))
        return 0;
    int result = access_check(view_at(view, holding->since), holding->step->directory,
                              listing->caller, R_OK | X_OK);
    if (result < 0)
        return result == -EACCES ? 0 : result;
    struct stub stub;
    TRY(timeline_stub(view.reader, holding->since, &stub));

    struct buffer *name = &listing->name;
    TRY(buffer_set(name, listing->stem));
    put_u8(name, (uint8_t)listing->volume->options.separator);
    put_date(name, stub.time);
    TRY(buffer_status(name));
    struct entry real;
    result = view_lookup(view, listing->directory->ino, buffer_slice(name), &real);
    if (listing->directory->kind == PLACE_LIVE && result != -ENOENT)
        return result;
    return listing->each(listing->context, &(struct listed){buffer_slice(name), UNKNOWN_NUMBER,
                                                            .type = holding->inode.mode & S_IFMT});
}

static int list_name(struct listing *listing, struct slice name)
{
    size_t size = listing->path.size;
    put_path_name(&listing->path, name);
    TRY(buffer_status(&listing->path));
    AUTO_TRAIL trail = {0};
    TRY(trail_find(listing->view, buffer_slice(&listing->path), WHOLE_TRAIL, &trail));
    listing->path.size = size;
    listing->stem = name;
    return trail_each(&trail, list_version, listing);
}

static int list_entry(void *listing, const struct entry *entry)
{
    return list_name(listing, entry->name);
}

int versions_list(struct volume *volume, const struct caller *caller, struct view view,
                  const struct place *directory, listed_fn each, void *context)
{
    CLEANUP(listing_free)
    struct listing listing = {volume, caller, view, directory, each, .context = context};
    int result = path_of(view, directory->ino, &listing.path);
    if (result < 0)
        return or_absent(result);
    if (directory->name.size)
        return list_name(&listing, directory->name);
    struct inode now;
    TRY(view_inode(view_at(view, PRESENT), directory->ino, &now));
    listing.is_removed = now.links == 0;
    return view_list_all(view, directory->ino, 0, list_entry, &listing);
}
