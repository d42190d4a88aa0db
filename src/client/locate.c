#include "client/locate.h"

#include <limits.h>
#include <sys/stat.h>
#include <sys/xattr.h>

#include "mount/protocol.h"
#include "volume/shift.h"

#define LINK_LIMIT 40 /* as in the kernel */

/* A path, split where the walk has got to. */
struct walk {
    struct buffer directory; /* exists, and ends in a slash */
    struct buffer ahead;
    unsigned links;
};

static void walk_free(struct walk *walk)
{
    buffer_free(&walk->directory);
    buffer_free(&walk->ahead);
}

void location_free(struct location *location)
{
    buffer_free(&location->socket);
    buffer_free(&location->rest);
    json_decref(location->place);
    *location = (struct location){0};
}

/* Takes the next component off `path`, leaving the slash after it. Empty at the end. */
static struct slice next_name(struct slice *path)
{
    while (path->size && path->data[0] == '/')
        *path = slice_after(*path, 1);
    size_t length = 0;
    while (length < path->size && path->data[length] != '/')
        length++;
    struct slice name = slice_of(path->data, length);
    *path = slice_after(*path, length);
    return name;
}

/* Makes `first` and then `second` what is left to walk. Either may lie in `ahead`. */
static int set_ahead(struct walk *walk, struct slice first, struct slice second)
{
    struct buffer ahead = {0};
    put_bytes(&ahead, first);
    put_bytes(&ahead, second);
    buffer_free(&walk->ahead);
    walk->ahead = ahead;
    return buffer_status(&ahead);
}

static bool is_in_volume(const char *directory)
{
    return getxattr(directory, PROTOCOL_ATTRIBUTE, NULL, 0) >= 0;
}

static bool leads_to_directory(const char *path)
{
    struct stat status;
    return stat(path, &status) == 0 && S_ISDIR(status.st_mode);
}

/* Follows a link that the kernel cannot, because the directory that it led to has gone. */
static int expand_link(struct walk *walk, const char *link, struct slice after)
{
    if (++walk->links > LINK_LIMIT)
        return -ELOOP;
    char target[PATH_MAX];
    ssize_t length = readlink(link, target, sizeof target);
    if (length < 0)
        return last_error();
    if (length > 0 && target[0] == '/')
        TRY(buffer_set(&walk->directory, slice_text("/")));
    return set_ahead(walk, slice_of(target, (size_t)length), after);
}

/* Returns 1 if it got further, and 0 if what is ahead does not start with a directory. */
static int step(struct walk *walk)
{
    struct slice after = buffer_slice(&walk->ahead);
    struct slice name = next_name(&after);
    if (name.size == 0)
        return 0;
    AUTO_BUFFER next = {0};
    put_bytes(&next, buffer_slice(&walk->directory));
    put_bytes(&next, name);
    const char *path = buffer_text(&next);
    TRY(buffer_status(&next));

    struct stat status;
    if (lstat(path, &status) < 0)
        return errno == ENOENT ? 0 : last_error();
    if (S_ISLNK(status.st_mode)) {
        bool is_last = after.size == 0;
        if (is_last && (is_in_volume(buffer_text(&walk->directory)) || !leads_to_directory(path)))
            return 0;
        if (!leads_to_directory(path)) {
            TRY(expand_link(walk, path, after));
            return 1;
        }
    } else if (!S_ISDIR(status.st_mode)) {
        return 0;
    }
    put_u8(&next, '/');
    TRY(buffer_status(&next));
    TRY(buffer_set(&walk->directory, buffer_slice(&next)));
    TRY(set_ahead(walk, after, slice_text("")));
    return 1;
}

/* Joins the names with single slashes. Where ".." leads from a missing directory is unknown. */
static int put_names(struct buffer *joined, struct slice path)
{
    for (struct slice name; (name = next_name(&path)).size;) {
        if (slice_is(name, ".."))
            return -ENOENT;
        if (slice_is(name, "."))
            continue;
        if (joined->size)
            put_u8(joined, '/');
        put_bytes(joined, name);
    }
    return buffer_status(joined);
}

static int read_attribute(const char *directory, struct location *location)
{
    AUTO_FREE char *value = malloc(XATTR_SIZE_MAX);
    if (!value)
        return -ENOMEM;
    ssize_t size = getxattr(directory, PROTOCOL_ATTRIBUTE, value, XATTR_SIZE_MAX);
    if (size < 0)
        return errno == ENOTSUP || errno == ENODATA ? -ENODEV : last_error();

    AUTO_JSON *control = json_loadb(value, (size_t)size, 0, NULL);
    json_int_t owner = 0;
    if (json_unpack(control, "{s:I}", "owner", &owner) < 0 || owner != (uid_t)owner ||
        json_get_bytes(control, "socket", &location->socket) < 0)
        return -EPROTO;
    location->owner = (uid_t)owner;
    location->place = json_incref(json_object_get(control, "place"));
    return location->place ? 0 : -EPROTO;
}

/* NAME@versions and the directories of .yore are in no tree, and give their parent's place. */
static bool borrows_place(const char *directory, const struct location *location)
{
    AUTO_BUFFER parent = {0};
    AUTO_LOCATION above = {0};
    struct stat own;
    struct stat other;
    put_format(&parent, "%s/..", directory);
    return read_attribute(buffer_text(&parent), &above) == 0 &&
           slice_equal(buffer_slice(&above.socket), buffer_slice(&location->socket)) &&
           json_equal(above.place, location->place) && stat(directory, &own) == 0 &&
           stat(buffer_text(&parent), &other) == 0 && own.st_ino != other.st_ino;
}

/* Makes what is ahead of such a directory start at its parent. FILE@versions stands for FILE. */
static int back_out(struct walk *walk, struct slice name)
{
    AUTO_BUFFER rest = {0};
    TRY(put_names(&rest, buffer_slice(&walk->ahead)));
    size_t suffix = strlen(VERSIONS_SUFFIX);
    if (name.size > suffix + 1 &&
        slice_is(slice_after(name, name.size - suffix), VERSIONS_SUFFIX)) {
        struct slice stem = slice_of(name.data, name.size - suffix - 1);
        if (rest.size == 0)
            return set_ahead(walk, stem, NO_DATA);
        if (slice_is(stem, ".") ||
            slice_starts(buffer_slice(&rest), slice_of(name.data, stem.size + 1)))
            return 0;
    }
    TRY(buffer_set(&walk->ahead, name));
    put_format(&walk->ahead, "/%s", buffer_text(&rest));
    return buffer_status(&walk->ahead);
}

/* Or else a command that is given one of them would act on all of the parent. */
static int leave_borrowed(struct walk *walk, const struct location *location)
{
    while (borrows_place(buffer_text(&walk->directory), location)) {
        AUTO_FREE char *real = realpath(buffer_text(&walk->directory), NULL);
        if (!real)
            return last_error();
        const char *name = strrchr(real, '/') + 1;
        TRY(back_out(walk, slice_text(name)));
        TRY(buffer_set(&walk->directory, slice_of(real, (size_t)(name - real))));
    }
    return 0;
}

static int find(const char *path, struct location *location)
{
    if (!path[0])
        return -ENOENT;
    CLEANUP(walk_free) struct walk walk = {0};
    TRY(buffer_set(&walk.directory, slice_text(path[0] == '/' ? "/" : "./")));
    TRY(buffer_set(&walk.ahead, slice_text(path)));
    for (int moved = 1; moved;) {
        moved = step(&walk);
        TRY(moved);
    }
    TRY(read_attribute(buffer_text(&walk.directory), location));
    TRY(leave_borrowed(&walk, location));
    return put_names(&location->rest, buffer_slice(&walk.ahead));
}

/* After `yore mount .` the working directory lies beneath the mount, but its path leads into it. */
static int find_from_root(const char *path, struct location *location)
{
    AUTO_FREE char *here = getcwd(NULL, 0);
    if (!here)
        return -ENODEV;
    AUTO_BUFFER absolute = {0};
    put_format(&absolute, "%s/%s", here, path);
    const char *text = buffer_text(&absolute);
    TRY(buffer_status(&absolute));
    int result = find(text, location);
    return result == -EACCES ? -ENODEV : result;
}

int locate(const char *path, struct location *location, struct error *error)
{
    int result = find(path, location);
    if (result == -ENODEV && path[0] != '/')
        result = find_from_root(path, location);
    switch (result) {
    case 0:
        return 0;
    case -ENODEV:
        return error_set(error, result,
                         "'%s' is not in a yore volume; name a path in one, or see 'yore mount "
                         "--help'",
                         path);
    case -ENOTCONN:
    case -ECONNABORTED:
        return error_set(error, -ENOTCONN,
                         "'%s' is in a mount whose daemon has gone; run 'yore mount' again to "
                         "recover it",
                         path);
    default:
        return error_system(error, result, "cannot find the volume of '%s'", path);
    }
}
