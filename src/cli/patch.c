#include "cli/patch.h"

#include <fcntl.h>
#include <spawn.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/wait.h>

#include "base/text.h"
#include "cli/format.h"
#include "cli/output.h"

void patch_texts_free(struct patch_texts *texts)
{
    buffer_free(&texts->old);
    buffer_free(&texts->new);
}

int patch_take_text(struct patch_texts *texts, const json_t *row)
{
    if (json_object_get(row, "path"))
        return 0;
    put_field(&texts->old, row, "old");
    put_field(&texts->new, row, "new");
    return texts->old.failed || texts->new.failed ? -ENOMEM : 1;
}

/* Where one side is empty there is nothing to compare, and no process is needed. */
static void put_whole(struct buffer *patch, struct slice text, char sign)
{
    size_t lines = 0;
    for (struct slice rest = text; rest.size; lines++)
        take_line(&rest);
    char range[32] = "1";
    if (lines > 1)
        snprintf(range, sizeof range, "1,%zu", lines);
    put_format(patch, "@@ -%s +%s @@\n", sign == '-' ? range : "0,0", sign == '+' ? range : "0,0");
    for (struct slice rest = text; rest.size;) {
        put_u8(patch, (uint8_t)sign);
        put_bytes(patch, take_line(&rest));
        put_u8(patch, '\n');
    }
    if (text.data[text.size - 1] != '\n')
        put_format(patch, "\\ No newline at end of file\n");
}

/* A descriptor that a child inherits, for a file in memory; or a negative errno. */
static int memory_file(struct slice text)
{
    AUTO_CLOSE int fd = memfd_create("yore-diff", 0);
    TRY(system_result(fd));
    for (ssize_t size = 0; text.size; text = slice_after(text, (size_t)size)) {
        size = write(fd, text.data, text.size);
        TRY(system_result(size));
    }
    int made = fd;
    fd = -1;
    return made;
}

static int run_diff(int old, int new, int output)
{
    char paths[2][32];
    snprintf(paths[0], sizeof paths[0], "/proc/self/fd/%d", old);
    snprintf(paths[1], sizeof paths[1], "/proc/self/fd/%d", new);
    char *const words[] = {"diff", "-a", "-u", paths[0], paths[1], NULL};
    char *const environment[] = {"LC_ALL=C", NULL};
    posix_spawn_file_actions_t actions;
    TRY(-posix_spawn_file_actions_init(&actions));
    pid_t pid = 0;
    int code = posix_spawn_file_actions_adddup2(&actions, output, STDOUT_FILENO);
    if (code == 0)
        code = posix_spawnp(&pid, words[0], &actions, NULL, words, environment);
    posix_spawn_file_actions_destroy(&actions);
    TRY(-code);
    int status = 0;
    TRY(system_result(TEMP_FAILURE_RETRY(waitpid(pid, &status, 0))));
    return WIFEXITED(status) && WEXITSTATUS(status) <= 1 ? 0 : -EIO;
}

static int put_compared(struct buffer *patch, const struct patch_texts *texts)
{
    AUTO_CLOSE int old = memory_file(buffer_slice(&texts->old));
    TRY(old);
    AUTO_CLOSE int new = memory_file(buffer_slice(&texts->new));
    TRY(new);
    AUTO_CLOSE int output = memory_file(slice_text(""));
    TRY(output);
    TRY(run_diff(old, new, output));
    struct stat status;
    TRY(system_result(fstat(output, &status)));
    size_t size = (size_t)status.st_size;
    if (size == 0)
        return 0;
    void *bytes = mmap(NULL, size, PROT_READ, MAP_PRIVATE, output, 0);
    if (bytes == MAP_FAILED)
        return last_error();
    struct slice rest = slice_of(bytes, size);
    take_line(&rest); /* its two lines of file names */
    take_line(&rest);
    put_bytes(patch, rest);
    return system_result(munmap(bytes, size));
}

int put_hunks(struct buffer *patch, const struct patch_texts *texts, struct error *error)
{
    int result = 0;
    if (texts->old.size && texts->new.size)
        result = put_compared(patch, texts);
    else if (texts->old.size)
        put_whole(patch, buffer_slice(&texts->old), '-');
    else if (texts->new.size)
        put_whole(patch, buffer_slice(&texts->new), '+');
    if (result < 0)
        return error_system(error, result,
                            "cannot compare lines with 'diff' (--summary does without it)");
    return buffer_status(patch);
}

bool patch_covers(const json_t *row)
{
    if (!field_is(row, "type", "file") && !field_is(row, "type", "symlink"))
        return false;
    return !field_is(row, "content", "same") || json_object_get(row, "from") ||
           json_get_number(row, "old_mode") != json_get_number(row, "mode");
}

/* In quotes, with C's escapes, unless it has only characters that need none. */
static void put_name(struct buffer *patch, const char *prefix, const json_t *row, const char *key)
{
    AUTO_BUFFER name = {0};
    AUTO_BUFFER escaped = {0};
    put_field(&name, row, json_object_get(row, key) ? key : "path");
    put_escaped(&escaped, buffer_slice(&name));
    if (escaped.size == name.size && !strpbrk(buffer_text(&name), " \"")) {
        put_format(patch, "%s%s", prefix, buffer_text(&name));
    } else {
        put_format(patch, "\"%s", prefix);
        for (size_t i = 0; i < name.size; i++) {
            uint8_t byte = name.data[i];
            if (byte < ' ' || byte > '~')
                put_format(patch, "\\%03o", byte);
            else
                put_format(patch, "%s%c", byte == '"' || byte == '\\' ? "\\" : "", byte);
        }
        put_u8(patch, '"');
    }
    patch->failed |= name.failed || escaped.failed;
}

static void put_mode(struct buffer *patch, const char *label, const json_t *row, const char *key)
{
    unsigned mode = (unsigned)json_get_number(row, key) | S_IFREG;
    put_format(patch, "%s %06o\n", label, field_is(row, "type", "symlink") ? S_IFLNK : mode);
}

static void put_side(struct buffer *patch, const json_t *row, bool is_old)
{
    if (field_is(row, "effect", is_old ? "added" : "removed"))
        put_format(patch, "/dev/null");
    else
        put_name(patch, is_old ? "a/" : "b/", row, is_old ? "from" : "path");
}

/* Says why there are no hunks. */
static void put_reason(struct buffer *patch, const json_t *row)
{
    static const struct {
        const char *content;
        const char *start;
        const char *end;
    } reasons[] = {
        {"binary", "Binary files", ""},
        {"large", "Files", " (too large to compare lines)"},
        {"forbidden", "Files", " (permission denied)"},
        {"dropped", "Files", " (the content of one was dropped)"},
        {"damaged", "Files", " (the content of one is damaged)"},
    };
    for (size_t i = 0; i < COUNT_OF(reasons); i++) {
        if (field_is(row, "content", reasons[i].content)) {
            put_format(patch, "%s ", reasons[i].start);
            put_side(patch, row, true);
            put_format(patch, " and ");
            put_side(patch, row, false);
            put_format(patch, " differ%s\n", reasons[i].end);
        }
    }
}

static void put_git_lines(struct buffer *patch, const json_t *row, bool has_hunks)
{
    put_format(patch, "diff --git ");
    put_name(patch, "a/", row, "from");
    put_u8(patch, ' ');
    put_name(patch, "b/", row, "path");
    put_u8(patch, '\n');
    if (field_is(row, "effect", "added")) {
        put_mode(patch, "new file mode", row, "mode");
    } else if (field_is(row, "effect", "removed")) {
        put_mode(patch, "deleted file mode", row, "old_mode");
        /* Only git's hash of no bytes tells `patch` that an empty file is to go. */
        put_format(patch, "%s", has_hunks ? "" : "index e69de29..0000000\n");
    } else if (json_get_number(row, "old_mode") != json_get_number(row, "mode") ||
               field_is(row, "type", "symlink")) {
        put_mode(patch, "old mode", row, "old_mode");
        put_mode(patch, "new mode", row, "mode");
    }
    if (json_object_get(row, "from")) {
        put_format(patch, "rename from ");
        put_name(patch, "", row, "from");
        put_format(patch, "\nrename to ");
        put_name(patch, "", row, "path");
        put_u8(patch, '\n');
    }
}

void put_patch_header(struct buffer *patch, const json_t *row, bool has_hunks)
{
    /* Under a header of git's, `patch` would make an empty file of one whose content is left out.
     */
    bool is_whole = field_is(row, "content", "text") || field_is(row, "content", "same");
    if (is_whole || json_object_get(row, "from"))
        put_git_lines(patch, row, has_hunks);
    put_reason(patch, row);
    if (has_hunks) {
        put_format(patch, "--- ");
        put_side(patch, row, true);
        put_format(patch, "\n+++ ");
        put_side(patch, row, false);
        put_u8(patch, '\n');
    }
}

static enum style style_of_line(struct slice line)
{
    uint8_t first = line.size ? line.data[0] : 0;
    return first == '+'   ? STYLE_ADDED
           : first == '-' ? STYLE_REMOVED
           : first == '@' ? STYLE_PLACE
                          : STYLE_PLAIN;
}

void put_patch_for_terminal(struct buffer *shown, struct slice lines, bool is_header, bool coloured)
{
    AUTO_BUFFER harmless = {0};
    while (lines.size) {
        struct slice line = take_line(&lines);
        enum style style = is_header ? STYLE_HEADING : style_of_line(line);
        harmless.size = 0;
        put_content_line(&harmless, line, 0);
        put_styled(shown, coloured ? style : STYLE_PLAIN, buffer_slice(&harmless));
        put_u8(shown, '\n');
    }
    shown->failed |= harmless.failed;
}
