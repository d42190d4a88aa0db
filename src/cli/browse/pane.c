/* What the browser shows of the selected file: its content, or how it differs from the present. */
#include <fcntl.h>
#include <limits.h>
#include <sys/stat.h>

#include "base/io.h"
#include "cli/browse/browser.h"
#include "cli/patch.h"

#define SHOWN_LIMIT MIB
#define COMPARED_LIMIT (8 * MIB)
#define DUMPED_LIMIT (4 * KIB)
#define DUMP_WIDTH 8

/* The start of a regular file, or a symlink's target. Nothing else has content. */
static int read_start(const char *path, size_t limit, struct stat *status, struct buffer *content)
{
    TRY(system_result(lstat(path, status)));
    if (S_ISLNK(status->st_mode)) {
        char target[PATH_MAX];
        ssize_t size = readlink(path, target, sizeof target);
        TRY(system_result(size));
        put_format(content, "symlink to %.*s\n", (int)size, target);
    }
    if (!S_ISREG(status->st_mode))
        return buffer_status(content);
    AUTO_CLOSE int fd = open(path, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
    TRY(system_result(fd));
    size_t size = min_u64((uint64_t)status->st_size, limit);
    return buffer_extend(content, size) ? read_exactly(fd, 0, content->data, size) : -ENOMEM;
}

static bool is_binary(const struct buffer *content)
{
    return content->size && memchr(content->data, 0, content->size);
}

static void put_dump(struct buffer *text, struct slice bytes)
{
    for (size_t line = 0; line < min_u64(bytes.size, DUMPED_LIMIT); line += DUMP_WIDTH) {
        size_t count = min_u64(DUMP_WIDTH, bytes.size - line);
        put_format(text, "%04zx ", line);
        for (size_t i = 0; i < count; i++)
            put_format(text, " %02x", bytes.data[line + i]);
        put_format(text, "%*s", (int)(3 * (DUMP_WIDTH - count) + 2), "");
        for (size_t i = 0; i < count; i++) {
            uint8_t byte = bytes.data[line + i];
            put_u8(text, byte >= ' ' && byte <= '~' && byte != '\\' ? byte : '.');
        }
        put_u8(text, '\n');
    }
}

static int put_content(struct buffer *text, const char *path)
{
    struct stat status;
    AUTO_BUFFER content = {0};
    TRY(read_start(path, SHOWN_LIMIT, &status, &content));
    if (S_ISDIR(status.st_mode)) {
        AUTO_CLOSE int readable = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
        TRY(system_result(readable));
        put_format(text, "A directory of %jd entr%s. Enter opens it.\n", (intmax_t)status.st_size,
                   status.st_size == 1 ? "y" : "ies");
    } else if (is_binary(&content)) {
        put_format(text, "Binary, ");
        put_size(text, status.st_size);
        put_format(text, "\n\n");
        put_dump(text, buffer_slice(&content));
    } else if (content.size) {
        put_bytes(text, buffer_slice(&content));
        put_format(text, "%s",
                   (size_t)status.st_size > SHOWN_LIMIT ? "\n(The rest is not shown.)\n" : "");
    } else {
        put_format(text, S_ISREG(status.st_mode) ? "An empty file.\n" : "A special file.\n");
    }
    return 0;
}

static int put_difference(struct browser *browser, const char *then, const char *now)
{
    struct pane *pane = &browser->pane;
    CLEANUP(patch_texts_free) struct patch_texts texts = {0};
    struct stat old;
    struct stat new = {0};
    TRY(read_start(then, COMPARED_LIMIT, &old, &texts.old));
    if (S_ISDIR(old.st_mode))
        return put_content(&pane->text, then);
    int result = read_start(now, COMPARED_LIMIT, &new, &texts.new);
    TRY(result == -ENOENT || result == -ENOTDIR ? 0 : result);

    if (max_u64((uint64_t)old.st_size, (uint64_t) new.st_size) > COMPARED_LIMIT) {
        put_format(&pane->text, "Too large to compare here; use 'yore diff' or cmp.\n");
    } else if (slice_equal(buffer_slice(&texts.old), buffer_slice(&texts.new))) {
        put_format(&pane->text,
                   result < 0 ? "It was empty, and is gone.\n" : "The content is the same now.\n");
    } else if (is_binary(&texts.old) || is_binary(&texts.new)) {
        put_format(&pane->text,
                   result < 0 ? "Binary, and gone now.\n" : "Binary, and different now.\n");
    } else {
        pane->is_diff = true;
        return put_hunks(&pane->text, &texts, NULL);
    }
    return 0;
}

int pane_load(struct browser *browser)
{
    struct pane *pane = &browser->pane;
    buffer_clear(&pane->text);
    pane->is_diff = false;
    const char *path = tree_selection(&browser->tree);
    AUTO_BUFFER then = {0};
    AUTO_BUFFER now = {0};
    browser_path(browser, path, true, &then);
    int result = browser->tree.failure;
    if (path[0] && browser->shows_diff)
        result =
            put_difference(browser, buffer_text(&then), browser_path(browser, path, false, &now));
    else if (path[0])
        result = put_content(&pane->text, buffer_text(&then));

    if (result == -ENODATA)
        put_format(&pane->text, "Pruning has dropped this version.\n");
    else if (result == -ENOENT)
        put_format(&pane->text, "It did not exist at this moment.\n");
    else if (result < 0)
        put_format(&pane->text, "It cannot be read: %s.\n", strerror(-result));
    return buffer_status(&pane->text);
}
