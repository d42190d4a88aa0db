#include "mount/places.h"

#include <libgen.h>
#include <sys/stat.h>

#include "mount/mountpoint.h"
#include "volume/path.h"

/* `act` completes "cannot … PATH". */
static int resolve_directory(const char *given, const char *act, struct buffer *absolute,
                             struct error *error)
{
    int result = mountpoint_resolve(given, absolute);
    if (result < 0)
        return error_system(error, result, "cannot %s %s", act, given);
    const char *path = buffer_text(absolute);
    while (mountpoint_is_dead(path))
        TRY(mountpoint_unmount(path, true, error));
    if (mountpoint_is_yore(path))
        return error_set(error, -EBUSY, "a volume is already mounted on %s", path);
    struct stat status;
    result = system_result(stat(path, &status));
    if (result == 0 && !S_ISDIR(status.st_mode))
        result = -ENOTDIR;
    return result < 0 ? error_system(error, result, "cannot %s %s", act, path) : 0;
}

/* The store need not exist yet. */
static int resolve_store(const char *given, struct buffer *absolute)
{
    if (mountpoint_resolve(given, absolute) == 0)
        return 0;
    AUTO_FREE char *for_parent = strdup(given);
    AUTO_FREE char *for_name = strdup(given);
    TRY(for_parent && for_name ? mountpoint_resolve(dirname(for_parent), absolute) : -ENOMEM);
    put_format(absolute, "%s%s", absolute->size > 1 ? "/" : "", basename(for_name));
    return buffer_status(absolute);
}

static bool is_within(const struct buffer *path, const struct buffer *top)
{
    return path_within(slice_after(buffer_slice(path), 1), slice_after(buffer_slice(top), 1));
}

/* Whatever lies in the directory is read in, and that must not be the volume itself. */
static int place_store(struct mount *mount, struct error *error)
{
    const char *given = mount->request->store;
    AUTO_BUFFER own = {0};
    put_format(&own, "%s/" SPECIAL_NAME, buffer_text(&mount->directory));
    TRY(buffer_status(&own));
    int result = given ? resolve_store(given, &mount->store_path)
                       : buffer_set(&mount->store_path, buffer_slice(&own));
    if (result < 0)
        return error_system(error, result, "cannot make the store %s",
                            given ? given : SPECIAL_NAME);
    mount->has_own_store = slice_equal(buffer_slice(&mount->store_path), buffer_slice(&own));
    if (!mount->has_own_store && (is_within(&mount->store_path, &mount->directory) ||
                                  is_within(&mount->directory, &mount->store_path)))
        return error_set(error, -ELOOP,
                         "the store and %s must not lie one inside the other; leave out --store, "
                         "or name a place outside",
                         buffer_text(&mount->directory));
    return 0;
}

int places_resolve(struct mount *mount, struct error *error)
{
    const struct daemon_options *request = mount->request;
    TRY(resolve_directory(request->mountpoint, "mount on", &mount->mountpoint, error));
    if (!request->directory)
        return buffer_set(&mount->store_path, slice_text(request->store));
    TRY(resolve_directory(request->directory, "keep the history of", &mount->directory, error));
    if (mount->directory.size == 1)
        return error_set(error, -EPERM, "cannot keep the history of /; name a directory below it");
    if (mount->mountpoint.size > mount->directory.size &&
        is_within(&mount->mountpoint, &mount->directory))
        return error_set(error, -ELOOP,
                         "the mount point must not lie inside %s; name one outside, or none",
                         buffer_text(&mount->directory));
    return place_store(mount, error);
}

bool places_hide_directory(const struct mount *mount)
{
    return is_within(&mount->directory, &mount->mountpoint);
}
