/*
 * First the paths that may differ are collected, each with what it holds on both sides. Then those
 * that only one side has are paired into renames, and last each becomes its rows.
 */
#include "history/diff.h"

#include <sys/stat.h>
#include <xxhash.h>

#include "base/error.h"
#include "history/sight.h"

enum side {
    OLD,
    NEW,
    SIDES,
};

struct held {
    uint64_t directory;
    uint64_t ino; /* 0 for nothing */
    uint32_t type;
};

struct item {
    char *path;
    bool is_examined;
    struct held held[SIDES];
    struct item *partner; /* the other end of a rename */
};

struct comparison {
    const struct diff_query *query;
    struct view views[SIDES];
    struct sight sights[SIDES];
    struct ARRAY(struct item) items;
    struct buffer path;
    struct slice parent; /* whose entries are being added */
};

static void comparison_free(struct comparison *comparison)
{
    for (size_t i = 0; i < comparison->items.count; i++)
        free(comparison->items.items[i].path);
    free(comparison->items.items);
    sight_free(&comparison->sights[OLD]);
    sight_free(&comparison->sights[NEW]);
    buffer_free(&comparison->path);
}

static int tick(const struct comparison *comparison)
{
    const struct diff_query *query = comparison->query;
    return query->tick ? query->tick(query->context) : 0;
}

static bool is_wanted(const struct diff_query *query, struct slice path)
{
    bool wanted = false;
    for (size_t i = 0; i < COUNT_OF(query->paths); i++)
        wanted |= path_within(path, query->paths[i]);
    return wanted;
}

/* Adds the path that is in the comparison's buffer. */
static int add_item(struct comparison *comparison)
{
    AUTO_FREE char *path = strdup(buffer_text(&comparison->path));
    TRY(path ? buffer_status(&comparison->path) : -ENOMEM);
    TRY(array_push(&comparison->items, (struct item){.path = path}));
    path = NULL;
    return 0;
}

/* Whether the name is wanted and may be shown. Its path is left in the comparison's buffer. */
static int find_path(struct comparison *comparison, enum side side, const struct step *step)
{
    int shown =
        sight_path(&comparison->sights[side], comparison->views[side], step, &comparison->path);
    return shown > 0 ? is_wanted(comparison->query, buffer_slice(&comparison->path)) : shown;
}

static int add_name(struct comparison *comparison, enum side side, struct step step)
{
    int wanted = find_path(comparison, side, &step);
    return wanted > 0 ? add_item(comparison) : wanted;
}

static int add_differences(struct comparison *comparison, enum side side,
                           const struct differences *differences)
{
    for (size_t i = 0; i < differences->names.count; i++) {
        const struct name_difference *name = &differences->names.items[i];
        TRY(tick(comparison));
        if (side == OLD ? name->before : name->after)
            TRY(add_name(comparison, side, step_of(name->directory, name->name)));
    }
    AUTO_ARRAY struct steps names = {0};
    for (size_t i = 0; i < differences->inodes.count; i++) {
        TRY(tick(comparison));
        TRY(path_names(comparison->views[side], differences->inodes.items[i], &names));
        for (size_t k = 0; k < names.count; k++)
            TRY(add_name(comparison, side, names.items[k]));
    }
    return 0;
}

/* Gives 1, or 0 if the path holds something that the caller may not see. */
static int look_up(struct comparison *comparison, enum side side, struct slice path,
                   struct held *held)
{
    struct view view = comparison->views[side];
    struct entry entry;
    *held = (struct held){0};
    int result = path_resolve(view, path_parent(path), &entry);
    uint64_t directory = path.size ? entry.target : 0;
    if (result == 0 && path.size)
        result = view_lookup(view, directory, path_name(path), &entry);
    if (result < 0)
        return result == -ENOENT ? 1 : result;
    *held = (struct held){directory, entry.target, entry.type};
    struct step step = step_of(directory, path_name(path));
    return sight_path(&comparison->sights[side], view, &step, &comparison->path);
}

/* Whether a directory that only this side has here will be paired with its path on the other. */
static int has_moved(struct comparison *comparison, enum side side, const struct item *item)
{
    enum side other = side == OLD ? NEW : OLD;
    struct step step;
    if (item->held[other].ino)
        return 0;
    int result = path_step(comparison->views[other], item->held[side].ino, &step);
    if (result == 0)
        result = find_path(comparison, other, &step);
    if (result <= 0)
        return or_absent(result);
    struct entry entry;
    result = path_resolve(comparison->views[side], buffer_slice(&comparison->path), &entry);
    return result == -ENOENT ? 1 : result;
}

static int add_entry(void *context, const struct entry *entry)
{
    struct comparison *comparison = context;
    TRY(buffer_set(&comparison->path, comparison->parent));
    put_path_name(&comparison->path, entry->name);
    return add_item(comparison);
}

/* Finds what an item holds. Where that is not one directory, all that is in either may differ. */
static int examine(struct comparison *comparison, size_t index)
{
    struct item item = comparison->items.items[index];
    int shown = 1;
    for (enum side side = OLD; side < SIDES && shown > 0; side++)
        shown = look_up(comparison, side, slice_text(item.path), &item.held[side]);
    TRY(shown);
    if (!shown)
        item.held[OLD] = item.held[NEW] = (struct held){0};
    item.is_examined = true;
    comparison->items.items[index] = item;

    for (enum side side = OLD; side < SIDES && item.held[OLD].ino != item.held[NEW].ino; side++) {
        if (!S_ISDIR(item.held[side].type))
            continue;
        int moved = comparison->query->whole_directories ? has_moved(comparison, side, &item) : 0;
        TRY(moved);
        comparison->parent = slice_text(item.path);
        if (!moved)
            TRY(view_list(comparison->views[side], item.held[side].ino, 0, add_entry, comparison));
    }
    return 0;
}

/* What is in a directory follows it directly. Of equal items, one that is examined comes first. */
static int compare_items(const void *first, const void *second)
{
    const struct item *a = first;
    const struct item *b = second;
    size_t at = 0;
    while (a->path[at] && a->path[at] == b->path[at])
        at++;
    uint8_t x = (uint8_t)a->path[at];
    uint8_t y = (uint8_t)b->path[at];
    if (x == y)
        return b->is_examined - a->is_examined;
    return !x || (x == '/' && y) ? -1 : !y || y == '/' ? 1 : x - y;
}

static void sort_items(struct comparison *comparison)
{
    struct item *items = comparison->items.items;
    size_t kept = 0;
    array_sort(&comparison->items, compare_items);
    for (size_t i = 0; i < comparison->items.count; i++) {
        if (kept && strcmp(items[i].path, items[kept - 1].path) == 0)
            free(items[i].path);
        else
            items[kept++] = items[i];
    }
    comparison->items.count = kept;
}

static int examine_all(struct comparison *comparison)
{
    for (size_t count = 0; count < comparison->items.count;) {
        sort_items(comparison);
        count = comparison->items.count;
        for (size_t i = 0; i < count; i++) {
            TRY(tick(comparison));
            TRY(comparison->items.items[i].is_examined ? 0 : examine(comparison, i));
        }
    }
    return 0;
}

static int collect(struct comparison *comparison)
{
    const struct diff_query *query = comparison->query;
    bool has_directory = false;
    for (size_t i = 0; i < COUNT_OF(query->paths); i++) {
        TRY(buffer_set(&comparison->path, query->paths[i]));
        TRY(add_item(comparison));
        for (enum side side = OLD; side < SIDES; side++) {
            struct held held;
            TRY(look_up(comparison, side, query->paths[i], &held));
            has_directory |= S_ISDIR(held.type);
        }
    }
    if (has_directory) {
        AUTO_DIFFERENCES differences = {0};
        TRY(differences_find(comparison->views[OLD], comparison->views[NEW], &differences));
        TRY(add_differences(comparison, OLD, &differences));
        TRY(add_differences(comparison, NEW, &differences));
    }
    return examine_all(comparison);
}

/* Whether two items are one name in one directory, which has then moved. */
static bool share_name(const struct item *old, const struct item *new)
{
    return old->held[OLD].directory ==
           new->held[NEW].directory &&slice_equal(path_name(slice_text(old->path)),
                                                  path_name(slice_text(new->path)));
}

static uint64_t pairing_key(const struct item *item, enum side side, bool by_name)
{
    if (!by_name)
        return item->held[side].ino;
    struct slice name = path_name(slice_text(item->path));
    return XXH3_64bits_withSeed(name.data, name.size, item->held[side].directory) | 1;
}

static int pair(struct comparison *comparison, bool by_name)
{
    AUTO_MAP sources = {0};
    struct item *items = comparison->items.items;
    const struct item *end = items + comparison->items.count;
    for (struct item *item = items; item < end; item++) {
        if (item->held[OLD].ino && !item->held[NEW].ino && !item->partner)
            TRY(map_put_pointer(&sources, pairing_key(item, OLD, by_name), item));
    }
    for (struct item *item = items; item < end; item++) {
        if (item->held[OLD].ino || !item->held[NEW].ino || item->partner)
            continue;
        struct item *source = map_pointer(&sources, pairing_key(item, NEW, by_name));
        if (source && !source->partner && source->held[OLD].type == item->held[NEW].type &&
            (!by_name || share_name(source, item))) {
            source->partner = item;
            item->partner = source;
        }
    }
    return 0;
}

/* Either item may be NULL. */
static int list(struct comparison *comparison, const struct item *old, const struct item *new)
{
    struct diff_row row = {.effect = old ? EFFECT_REMOVED : EFFECT_ADDED};
    row.old.path = slice_text((old ? old : new)->path);
    row.new.path = slice_text((new ? new : old)->path);
    TRY(state_read(comparison->views[OLD], old ? old->held[OLD].ino : 0, &row.old.state));
    TRY(state_read(comparison->views[NEW], new ? new->held[NEW].ino : 0, &row.new.state));
    if (old && new) {
        int content = states_same_content(&row.old.state, &row.new.state);
        int metadata = states_same_metadata(&row.old.state, &row.new.state);
        TRY(content);
        TRY(metadata);
        bool stayed = old == new || (comparison->query->whole_directories && share_name(old, new));
        if (stayed && content && metadata)
            return 0;
        row.effect = stayed ? EFFECT_CHANGED : EFFECT_RENAMED;
        row.same_content = content;
        row.same_metadata = metadata;
    }
    return comparison->query->each(comparison->query->context, &row);
}

static int list_item(struct comparison *comparison, const struct item *item)
{
    const struct held *held = item->held;
    TRY(tick(comparison));
    if (item->partner)
        return held[NEW].ino ? list(comparison, item->partner, item) : 0;
    if (held[OLD].ino && held[OLD].type == held[NEW].type)
        return list(comparison, item, item);
    int result = held[OLD].ino ? list(comparison, item, NULL) : 0;
    return result == 0 && held[NEW].ino ? list(comparison, NULL, item) : result;
}

int history_diff(struct view before, struct view after, const struct diff_query *query)
{
    const struct sight sight = {query->caller, .asked = query->paths[0]};
    CLEANUP(comparison_free)
    struct comparison comparison = {query, {before, after}, .sights = {sight, sight}};
    TRY(collect(&comparison));
    TRY(pair(&comparison, true));
    TRY(pair(&comparison, false));
    int result = 0;
    for (size_t i = 0; i < comparison.items.count && result == 0; i++)
        result = list_item(&comparison, &comparison.items.items[i]);
    return result;
}
