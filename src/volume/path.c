#include "volume/path.h"

#include <sys/stat.h>

/* Only damage can make a cycle, but then climbing must still end. */
#define DEPTH_LIMIT 100000

struct slice path_next(struct slice *path)
{
    const uint8_t *slash = path->size ? memchr(path->data, '/', path->size) : NULL;
    struct slice name = slice_of(path->data, slash ? (size_t)(slash - path->data) : path->size);
    *path = slice_after(*path, name.size + (slash != NULL));
    return name;
}

struct slice path_name(struct slice path)
{
    const uint8_t *slash = path.size ? memrchr(path.data, '/', path.size) : NULL;
    return slice_after(path, slash ? (size_t)(slash - path.data) + 1 : 0);
}

struct slice path_parent(struct slice path)
{
    size_t size = path.size - path_name(path).size;
    return slice_of(path.data, size ? size - 1 : 0);
}

void put_path_name(struct buffer *path, struct slice name)
{
    if (path->size && name.size)
        put_u8(path, '/');
    put_bytes(path, name);
}

bool path_within(struct slice path, struct slice top)
{
    return slice_starts(path, top) &&
           (top.size == 0 || path.size == top.size || path.data[top.size] == '/');
}

int path_resolve(struct view view, struct slice path, struct entry *entry)
{
    *entry = (struct entry){.target = ROOT_INO, .type = S_IFDIR, .change = 1};
    int result = view.moment ? 0 : -ENOENT;
    while (result == 0 && path.size) {
        uint64_t since = entry->change;
        result = view_lookup(view, entry->target, path_next(&path), entry);
        entry->change = max_u64(entry->change, since);
    }
    return result;
}

struct step step_of(uint64_t directory, struct slice name)
{
    struct step step = {.directory = directory};
    slice_copy(step.name, slice_of(name.data, min_u64(name.size, NAME_LIMIT)));
    return step;
}

static int collect_name(void *names, const struct link *link)
{
    return link->present ? array_push((struct steps *)names, step_of(link->directory, link->name))
                         : 0;
}

int path_names(struct view view, uint64_t ino, struct steps *names)
{
    names->count = 0;
    return view_links(view, ino, collect_name, names);
}

static int take_name(void *step, const struct link *link)
{
    if (link->present)
        *(struct step *)step = step_of(link->directory, link->name);
    return link->present;
}

int path_step(struct view view, uint64_t ino, struct step *step)
{
    int found = view_links(view, ino, take_name, step);
    TRY(found);
    return found ? 0 : -ENOENT;
}

int path_climb(struct view view, uint64_t directory, struct steps *steps)
{
    while (directory != ROOT_INO) {
        struct step step;
        TRY(steps->count < DEPTH_LIMIT ? path_step(view, directory, &step) : -ELOOP);
        TRY(array_push(steps, step));
        directory = step.directory;
    }
    return 0;
}

int path_of(struct view view, uint64_t ino, struct buffer *path)
{
    AUTO_ARRAY struct steps steps = {0};
    TRY(path_climb(view, ino, &steps));
    buffer_clear(path);
    for (size_t i = steps.count; i-- > 0;)
        put_path_name(path, slice_text(steps.items[i].name));
    return buffer_status(path);
}
