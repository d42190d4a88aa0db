#include "cli/stores.h"

#include <fcntl.h>
#include <sys/stat.h>

#include "client/locate.h"
#include "store/format.h"
#include "volume/volume.h"

static int probe(const char *path)
{
    AUTO_CLOSE int folder = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    TRY(system_result(folder));
    struct disk_io disk = disk_io_at(folder);
    struct format format;
    return format_read(&disk.io, path, &format, NULL);
}

bool is_store(const char *path)
{
    int result = probe(path);
    return result == 0 || result == -EBADMSG;
}

int store_of_path(const char *path, struct buffer *store)
{
    TRY(buffer_set(store, slice_text(path)));
    put_format(store, "/" SPECIAL_NAME);
    struct stat status;
    if (stat(buffer_text(store), &status) == 0 && S_ISDIR(status.st_mode))
        return 1;
    return buffer_set(store, slice_text(path));
}

int require_store(struct invocation *call, const char *path)
{
    int result = probe(path);
    if (result == -ENOTDIR)
        return error_system(&call->error, result, "'%s' is not a yore store", path);
    if (result != -ENOENT && result != -ENOTEMPTY)
        return 0;
    AUTO_LOCATION location = {0};
    if (locate(path, &location, NULL) == 0)
        return error_set(&call->error, result,
                         "'%s' is in a mount, not a store; 'yore status' names the store, and one "
                         "that the mount hides needs 'yore unmount' first",
                         path);
    return error_set(&call->error, result,
                     "'%s' is not a yore store; name a store, or a directory that was versioned in "
                     "place",
                     path);
}
