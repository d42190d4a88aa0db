#include "mount/mountpoint.h"

#include <fcntl.h>
#include <limits.h>
#include <spawn.h>
#include <stdio.h>
#include <sys/mount.h>
#include <sys/statfs.h>
#include <sys/sysmacros.h>
#include <sys/wait.h>
#include <sys/xattr.h>

#include "mount/protocol.h"
#include "volume/path.h"
#include "volume/volume.h"

#define TYPE "fuse.yore"

int mountpoint_resolve(const char *path, struct buffer *absolute)
{
    AUTO_CLOSE int fd = open(path, O_PATH | O_CLOEXEC);
    TRY(system_result(fd));
    char link[32];
    char target[PATH_MAX];
    snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    ssize_t size = readlink(link, target, sizeof target);
    TRY(system_result(size));
    TRY(buffer_set(absolute, slice_of(target, (size_t)size)));
    buffer_text(absolute);
    return buffer_status(absolute);
}

/* A line of /proc/self/mountinfo. */
struct row {
    dev_t device;
    const char *point;
    const char *type;
    const char *source;
};

/* Takes the next field off the line, and turns its \ooo back into bytes. */
static const char *next_field(char **line)
{
    char *field = strsep(line, " \n");
    char *out = field;
    for (const char *in = field; in && *in; out++) {
        bool escaped = in[0] == '\\' && strspn(in + 1, "01234567") >= 3;
        *out = (char)(escaped ? (in[1] - '0') << 6 | (in[2] - '0') << 3 | (in[3] - '0') : *in);
        in += escaped ? 4 : 1;
    }
    if (out)
        *out = 0;
    return field ? field : "";
}

static void parse_row(char *line, struct row *row)
{
    next_field(&line);
    next_field(&line);
    char *minor = NULL;
    unsigned long major = strtoul(next_field(&line), &minor, 10);
    row->device = makedev((unsigned)major, (unsigned)strtoul(minor + (*minor == ':'), NULL, 10));
    next_field(&line);
    row->point = next_field(&line);
    while (line && strcmp(next_field(&line), "-") != 0)
        continue;
    row->type = next_field(&line);
    row->source = next_field(&line);
}

/* Mounts that cover others come later. */
static void each_mount(void (*each)(void *context, const struct row *row), void *context)
{
    FILE *table = fopen("/proc/self/mountinfo", "re");
    AUTO_FREE char *line = NULL;
    for (size_t capacity = 0; table && getline(&line, &capacity, table) > 0;) {
        struct row row;
        parse_row(line, &row);
        each(context, &row);
    }
    if (table)
        fclose(table);
}

struct search {
    const char *path;
    dev_t device;
};

static void match_point(void *context, const struct row *row)
{
    struct search *search = context;
    if (strcmp(row->point, search->path) == 0)
        search->device = strcmp(row->type, TYPE) == 0 ? row->device : 0;
}

dev_t mountpoint_device(const char *absolute)
{
    struct search search = {absolute, 0};
    each_mount(match_point, &search);
    return search.device;
}

bool mountpoint_is_yore(const char *absolute)
{
    return mountpoint_device(absolute) != 0;
}

/* Unlike stat, statfs is never answered from a cache. */
static bool has_no_daemon(const char *path)
{
    struct statfs status;
    return statfs(path, &status) < 0 && (errno == ENOTCONN || errno == ECONNABORTED);
}

bool mountpoint_is_dead(const char *absolute)
{
    return mountpoint_is_yore(absolute) && has_no_daemon(absolute);
}

struct serving {
    const char *store;
    struct buffer *point;
    int result;
};

static void match_source(void *context, const struct row *row)
{
    struct serving *serving = context;
    if (serving->result == -ENOENT && strcmp(row->type, TYPE) == 0 &&
        strcmp(row->source, serving->store) == 0 && !has_no_daemon(row->point))
        serving->result = buffer_set(serving->point, slice_text(row->point));
}

int mountpoint_of_store(const char *store, struct buffer *point)
{
    struct serving serving = {store, point, -ENOENT};
    each_mount(match_source, &serving);
    return serving.result;
}

bool mountpoint_serves(const char *store)
{
    AUTO_BUFFER point = {0};
    return mountpoint_of_store(store, &point) != -ENOENT;
}

const char *mountpoint_for(const char *path, struct buffer *point)
{
    AUTO_BUFFER at = {0};
    if (getxattr(path, PROTOCOL_ATTRIBUTE, NULL, 0) >= 0 || mountpoint_resolve(path, &at) < 0)
        return path;
    for (; at.size > 1; at.size = path_parent(buffer_slice(&at)).size) {
        AUTO_BUFFER store = {0};
        put_format(&store, "%s/" SPECIAL_NAME, buffer_text(&at));
        int result = mountpoint_is_yore(buffer_text(&at))
                         ? buffer_set(point, buffer_slice(&at))
                         : mountpoint_of_store(buffer_text(&store), point);
        if (result == 0)
            return buffer_text(point);
    }
    return path;
}

static int spawn_fusermount(const char *absolute, bool lazy, int output, pid_t *child)
{
    posix_spawn_file_actions_t actions;
    TRY(-posix_spawn_file_actions_init(&actions));
    char *words[] = {"fusermount3", lazy ? "-uz" : "-u", "--", (char *)absolute, NULL};
    char *environment[] = {"LC_ALL=C", NULL};
    int code = posix_spawn_file_actions_adddup2(&actions, output, STDERR_FILENO);
    if (code == 0)
        code = posix_spawnp(child, words[0], &actions, NULL, words, environment);
    posix_spawn_file_actions_destroy(&actions);
    return -code;
}

static int run_fusermount(const char *absolute, bool lazy, struct error *error)
{
    int ends[2];
    TRY(system_result(pipe2(ends, O_CLOEXEC)));
    AUTO_CLOSE int messages = ends[0];
    pid_t child = 0;
    int result = spawn_fusermount(absolute, lazy, ends[1], &child);
    close(ends[1]);
    if (result < 0)
        return error_system(error, result, "cannot run fusermount3 (package fuse3)");
    int status = 0;
    TRY(system_result(TEMP_FAILURE_RETRY(waitpid(child, &status, 0))));
    if (status == 0)
        return 0;
    char text[PATH_MAX + 256] = "";
    if (read(messages, text, sizeof text - 1) < 0)
        return last_error();
    int code = strstr(text, "resource busy") ? -EBUSY : -EPERM;
    return error_set(error, code, "%.*s", (int)strcspn(text, "\n"), text);
}

int mountpoint_unmount(const char *absolute, bool lazy, struct error *error)
{
    if (umount2(absolute, UMOUNT_NOFOLLOW | (lazy ? MNT_DETACH : 0)) == 0)
        return 0;
    if (errno == EPERM)
        return run_fusermount(absolute, lazy, error);
    return error_system(error, last_error(), "cannot unmount %s", absolute);
}
