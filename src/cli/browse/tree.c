/* The top directory as it was at the selected moment. */
#include <dirent.h>
#include <inttypes.h>
#include <sys/stat.h>

#include "base/clock.h"
#include "cli/browse/browser.h"
#include "volume/path.h"

void tree_free(struct tree *tree)
{
    free(tree->twigs.items);
    buffer_free(&tree->paths);
    map_free(&tree->opened);
}

const char *tree_selection(const struct tree *tree)
{
    return tree->twigs.count ? text_at(&tree->paths, tree->twigs.items[tree->selected].path) : "";
}

const char *browser_path(const struct browser *browser, const char *path, bool then,
                         struct buffer *absolute)
{
    buffer_set(absolute, buffer_slice(&browser->top));
    if (then && browser->event)
        put_format(absolute, "/.%cr%" PRIu64, browser->separator, browser_event(browser)->moment);
    put_format(absolute, "/%s", path);
    return buffer_text(absolute);
}

static int is_listed(const struct dirent *entry)
{
    return strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0;
}

static int directories_first(const struct dirent **a, const struct dirent **b)
{
    int order = ((*b)->d_type == DT_DIR) - ((*a)->d_type == DT_DIR);
    return order ? order : strverscmp((*a)->d_name, (*b)->d_name);
}

static int add_directory(struct browser *browser, struct slice path, size_t depth);

static int add_twig(struct browser *browser, struct slice parent, const struct dirent *entry,
                    size_t depth)
{
    struct tree *tree = &browser->tree;
    AUTO_BUFFER path = {0};
    put_bytes(&path, parent);
    put_path_name(&path, slice_text(entry->d_name));
    TRY(array_push(&tree->twigs, (struct twig){tree->paths.size, depth, entry->d_type == DT_DIR}));
    put_bytes(&tree->paths, buffer_slice(&path));
    put_u8(&tree->paths, 0);
    TRY(path.failed ? -ENOMEM : buffer_status(&tree->paths));
    if (path_within(buffer_slice(&browser->wanted), buffer_slice(&path)))
        tree->selected = tree->twigs.count - 1;
    if (entry->d_type != DT_DIR || !map_find(&tree->opened, path_hash(buffer_slice(&path))))
        return 0;
    /* One that cannot be listed stays empty, and the pane says why. */
    int result = add_directory(browser, buffer_slice(&path), depth + 1);
    return result == -ENOMEM ? result : 0;
}

static int add_directory(struct browser *browser, struct slice path, size_t depth)
{
    AUTO_BUFFER absolute = {0};
    browser_path(browser, "", true, &absolute);
    put_bytes(&absolute, path);
    AUTO_FREE struct dirent **entries = NULL;
    int count = scandir(buffer_text(&absolute), &entries, is_listed, directories_first);
    int result = system_result(count);
    for (int i = 0; i < count; i++) {
        if (result == 0)
            result = add_twig(browser, path, entries[i], depth);
        free(entries[i]);
    }
    return result;
}

int tree_load(struct browser *browser)
{
    struct tree *tree = &browser->tree;
    tree->twigs.count = 0;
    buffer_clear(&tree->paths);
    tree->failure = add_directory(browser, slice_of(NULL, 0), 0);
    tree->selected = min_u64(tree->selected, tree->twigs.count - (tree->twigs.count > 0));
    return tree->failure == -ENOMEM ? -ENOMEM : 0;
}

int tree_reveal(struct browser *browser, const char *path)
{
    for (struct slice above = path_parent(slice_text(path)); above.size; above = path_parent(above))
        TRY(map_put_number(&browser->tree.opened, path_hash(above), 1));
    return buffer_set(&browser->wanted, slice_text(path));
}

enum fate twig_fate(const struct browser *browser, const struct twig *twig)
{
    if (browser->event == 0)
        return FATE_SAME;
    const char *path = text_at(&browser->tree.paths, twig->path);
    AUTO_BUFFER absolute = {0};
    struct stat now;
    struct stat then;
    if (lstat(browser_path(browser, path, false, &absolute), &now) < 0)
        return errno == ENOENT || errno == ENOTDIR ? FATE_DELETED : FATE_SAME;
    /* A directory's own times say nothing of what is deeper down. */
    const struct map_slot *touched =
        map_find(&browser->history.touched, path_hash(slice_text(path)));
    if (touched && touched->number > browser_event(browser)->moment)
        return FATE_CHANGED;
    bool same = lstat(browser_path(browser, path, true, &absolute), &then) == 0 &&
                timespec_equal(then.st_ctim, now.st_ctim);
    return same ? FATE_SAME : FATE_CHANGED;
}
