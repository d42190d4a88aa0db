#include "history/tree.h"

#include <sys/stat.h>

void put_child(struct buffer *buffer, struct slice name, uint64_t target)
{
    put_u64(buffer, target);
    put_string(buffer, name);
}

struct children children_of(const struct buffer *buffer)
{
    return (struct children){.rest = decoder_of(buffer_slice(buffer))};
}

bool children_next(struct children *children)
{
    children->target = get_u64(&children->rest);
    children->name = get_string(&children->rest);
    return !children->rest.failed;
}

static int add_child(void *children, const struct entry *entry)
{
    put_child(children, entry->name, entry->target);
    return buffer_status(children);
}

int tree_list(struct view view, uint64_t directory, struct buffer *children)
{
    buffer_clear(children);
    return view_list(view, directory, 0, add_child, children);
}

struct collection {
    struct map *inodes;
    struct numbers *directories;
};

static int collect_entry(void *context, const struct entry *entry)
{
    const struct collection *collection = context;
    TRY(map_put_number(collection->inodes, entry->target, 0));
    return S_ISDIR(entry->type) ? array_push(collection->directories, entry->target) : 0;
}

int tree_collect(struct view view, uint64_t top, struct map *inodes)
{
    AUTO_ARRAY struct numbers directories = {0};
    TRY(map_put_number(inodes, top, 0));
    TRY(array_push(&directories, top));
    while (directories.count)
        TRY(view_list(view, directories.items[--directories.count], 0, collect_entry,
                      &(struct collection){inodes, &directories}));
    return 0;
}

int tree_holds(struct view view, uint64_t top, uint64_t ino)
{
    AUTO_ARRAY struct steps steps = {0};
    TRY(path_names(view, ino, &steps));
    for (size_t i = 0, names = steps.count; i < names; i++)
        TRY(path_climb(view, steps.items[i].directory, &steps));
    bool held = ino == top;
    for (size_t i = 0; i < steps.count; i++)
        held |= steps.items[i].directory == top;
    return held;
}

static int compare_states(const struct state *a, const struct state *b)
{
    if (!state_exists(a) || !state_exists(b))
        return state_exists(a) == state_exists(b) ? IDENTICAL : DIFFERENT;
    if (S_ISDIR(a->inode.mode) && a->inode.size != b->inode.size)
        return DIFFERENT;
    int same = states_same_metadata(a, b);
    if (same > 0)
        same = states_same_content(a, b);
    if (same <= 0)
        return same < 0 ? same : DIFFERENT;
    return a->inode.ino == b->inode.ino ? IDENTICAL : EQUAL;
}

struct comparison {
    struct view a;
    struct view b;
    struct map *seen;
    struct numbers *pairs; /* of directories that are still to be compared */
    uint64_t directory;    /* in b */
    int likeness;
};

static int compare_pair(struct comparison *comparison, const struct state *a, const struct state *b)
{
    if (comparison->seen && a->inode.ino)
        TRY(map_put_number(comparison->seen, a->inode.ino, 0));
    int likeness = compare_states(a, b);
    TRY(likeness);
    if (likeness > comparison->likeness)
        comparison->likeness = likeness;
    if (likeness != DIFFERENT && state_exists(a) && S_ISDIR(a->inode.mode)) {
        TRY(array_push(comparison->pairs, a->inode.ino));
        TRY(array_push(comparison->pairs, b->inode.ino));
    }
    return likeness == DIFFERENT;
}

static int compare_entry(void *context, const struct entry *entry)
{
    struct comparison *comparison = context;
    struct state a;
    struct state b;
    TRY(state_read(comparison->a, entry->target, &a));
    TRY(state_lookup(comparison->b, comparison->directory, entry->name, &b));
    return compare_pair(comparison, &a, &b);
}

int trees_compare(const struct state *a, const struct state *b, struct map *seen)
{
    AUTO_ARRAY struct numbers pairs = {0};
    struct comparison comparison = {a->view, b->view, seen, &pairs, .likeness = IDENTICAL};
    TRY(compare_pair(&comparison, a, b));
    while (pairs.count && comparison.likeness != DIFFERENT) {
        comparison.directory = pairs.items[--pairs.count];
        TRY(view_list(a->view, pairs.items[--pairs.count], 0, compare_entry, &comparison));
    }
    return comparison.likeness;
}
