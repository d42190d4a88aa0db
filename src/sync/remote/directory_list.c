#include <stdio.h>

#include "base/io.h"
#include "sync/remote/directory.h"

bool holds_object(int folder, struct stat *status)
{
    return fstatat(folder, BOXED, status, AT_SYMLINK_NOFOLLOW) == 0 && S_ISREG(status->st_mode);
}

struct walk {
    struct errand *errand;
    int folder;
    const char *path; /* empty, or ending in '/' */
};

/* Whether `path`, which ends in '/', or the object of that name, could be wanted. */
static bool may_be_wanted(const struct errand *errand, const char *path)
{
    size_t size = strlen(path);
    return strncmp(path, errand->name, min_u64(size, strlen(errand->name))) == 0 &&
           strncmp(path, errand->after, size) >= 0;
}

static int list_object(struct errand *errand, struct slice name, const struct stat *status)
{
    if (!slice_starts(name, slice_text(errand->name)) ||
        slice_compare(name, slice_text(errand->after)) <= 0)
        return 0;
    return listing_add(&errand->page, name, (uint64_t)status->st_size);
}

/* '/' sorts after '-', so an object can be wanted only if its name with a '/' could be. */
static int list_entry(void *context, const char *entry)
{
    const struct walk *walk = context;
    TRY(errand_progress(walk->errand));
    char path[REMOTE_NAME_LIMIT + 2];
    size_t size = (size_t)snprintf(path, sizeof path, "%s%s/", walk->path, entry);
    struct slice name = slice_of(path, size - 1);
    if (size >= sizeof path || !remote_name_is_valid(name) || !may_be_wanted(walk->errand, path))
        return 0;

    struct stat status;
    if (fstatat(walk->folder, entry, &status, AT_SYMLINK_NOFOLLOW) < 0)
        return errno == ENOENT ? 0 : last_error();
    if (!S_ISDIR(status.st_mode))
        return S_ISREG(status.st_mode) ? list_object(walk->errand, name, &status) : 0;
    AUTO_CLOSE int folder = openat(walk->folder, entry, FOLDER_FLAGS);
    if (folder < 0)
        return errno == ENOENT ? 0 : last_error();
    if (holds_object(folder, &status))
        return list_object(walk->errand, name, &status);
    int result = list_folder(folder, ".", list_entry, &(struct walk){walk->errand, folder, path});
    return or_absent(result);
}

int directory_list(struct errand *errand, int root)
{
    TRY(list_folder(root, ".", list_entry, &(struct walk){errand, root, ""}));
    listing_sort(&errand->page);
    return 0;
}
