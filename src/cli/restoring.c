#include "cli/restoring.h"

#include <dirent.h>
#include <spawn.h>
#include <sys/stat.h>
#include <sys/wait.h>

#include "cli/arguments.h"
#include "cli/confirm.h"
#include "cli/format.h"
#include "cli/wayback.h"
#include "client/locate.h"
#include "volume/path.h"

static int add_location(json_t *request, const char *key, const struct location *location)
{
    AUTO_JSON *object = json_pack("{s:O}", "place", location->place);
    TRY(json_set_bytes(object, "path", buffer_slice(&location->rest)));
    return json_object_set(request, key, object) < 0 ? -ENOMEM : 0;
}

static void trim_slashes(struct buffer *path)
{
    while (path->size > 1 && path->data[path->size - 1] == '/')
        path->size--;
}

/* Adds the last directory on the way that is in the present: its line is the one to change. */
static int add_home(json_t *request, const char *path, const struct location *source)
{
    AUTO_BUFFER home = {0};
    TRY(buffer_set(&home, slice_text(path)));
    for (bool last = false;;) {
        AUTO_LOCATION location = {0};
        if (locate(home.size ? buffer_text(&home) : ".", &location, NULL) < 0 ||
            !slice_equal(buffer_slice(&location.socket), buffer_slice(&source->socket)))
            return 0;
        if (json_integer_value(json_array_get(location.place, 2)) == PRESENT) {
            buffer_clear(&location.rest);
            return add_location(request, "home", &location);
        }
        if (last)
            return 0;
        trim_slashes(&home);
        home.size = path_parent(buffer_slice(&home)).size;
        last = home.size == 0;
    }
}

static int run_cp(struct invocation *call, char *source, char *destination)
{
    bool keep_times = option_given(call, &option_keep_times);
    char *times = keep_times ? "--preserve=timestamps" : "--no-preserve=timestamps";
    char *words[] = {"cp", "-a",   "-T",        times, "--remove-destination",
                     "--", source, destination, NULL};
    pid_t pid = 0;
    int status = 0;
    int result = -posix_spawnp(&pid, words[0], NULL, NULL, words, environ);
    if (result < 0)
        return error_system(&call->error, result, "cannot run cp");
    TRY(system_result(waitpid(pid, &status, 0)));
    return status ? error_set(&call->error, -EIO, "the copy at '%s' is not complete", destination)
                  : 0;
}

static bool directory_is_empty(const char *path)
{
    DIR *directory = opendir(path);
    if (!directory)
        return false;
    size_t count = 0;
    while (count <= 2 && readdir(directory)) /* "." and ".." */
        count++;
    closedir(directory);
    return count <= 2;
}

/* Follows the rules that the daemon has for a place in its own volume. */
static int choose_place(struct invocation *call, const json_t *found, bool tree, bool overwrite,
                        struct buffer *place)
{
    struct stat status;
    if (!tree && stat(buffer_text(place), &status) == 0 && S_ISDIR(status.st_mode)) {
        trim_slashes(place);
        put_u8(place, '/');
        put_field(place, found, "name");
    }
    const char *path = buffer_text(place);
    TRY(buffer_status(place));
    if (lstat(path, &status) < 0)
        return 0;
    if (!S_ISDIR(status.st_mode))
        return overwrite ? 0
                         : error_set(&call->error, -EEXIST,
                                     "%s: it exists; name a new place, or add --force", path);
    if (tree && directory_is_empty(path))
        return 0;
    return error_set(&call->error, -ENOTEMPTY, "%s: a directory is there; name a new place", path);
}

/* The path as a program names it at the moment that the daemon found. */
static int shift_path(const char *path, const json_t *request, const json_t *found,
                      struct buffer *shifted)
{
    TRY(buffer_set(shifted, slice_text(path)));
    trim_slashes(shifted);
    if (!json_object_get(request, "at") && json_get_flag(found, "shifted"))
        return 0;
    if (slice_is(path_name(buffer_slice(shifted)), "..") ||
        !json_string_length(json_object_get(found, "name")))
        put_bytes(shifted, slice_text("/."));
    put_field(shifted, found, "separator");
    /* A snapshot's name also gives its line, which a change's number does not. */
    bool as_given = json_object_get(request, "at") && !json_get_flag(request, "counted");
    put_field(shifted, as_given ? request : found, "at");
    return buffer_status(shifted);
}

static int copy_out(struct invocation *call, json_t *request, const char *path,
                    const char *destination, bool overwrite)
{
    AUTO_JSON *found = NULL;
    AUTO_BUFFER source = {0};
    AUTO_BUFFER place = {0};
    struct stat status;
    TRY(json_set_flag(request, "find-only", true));
    TRY(request_call(call, path, request, &found));
    TRY(shift_path(path, request, found, &source));
    if (lstat(buffer_text(&source), &status) < 0)
        return error_system(&call->error, last_error(), "cannot read '%s'", buffer_text(&source));
    TRY(buffer_set(&place, slice_text(destination)));
    TRY(choose_place(call, found, S_ISDIR(status.st_mode), overwrite, &place));
    bool dry_run = option_given(call, &option_dry_run);
    TRY(dry_run ? 0 : run_cp(call, (char *)buffer_text(&source), (char *)buffer_text(&place)));
    AUTO_JSON *row = json_pack("{s:s}", "effect", "added");
    TRY(json_set_bytes(row, "path", buffer_slice(&place)));
    return effects_print(call, row);
}

int restoring_run(struct invocation *call, json_t *request, const char *path,
                  const char *destination, bool overwrite)
{
    AUTO_LOCATION source = {0};
    AUTO_LOCATION to = {0};
    TRY(locate(path, &source, &call->error));
    if (destination) {
        int result = locate(destination, &to, &call->error);
        TRY(result == -ENODEV ? 0 : result);
        call->error.text[0] = 0;
        if (!slice_equal(buffer_slice(&source.socket), buffer_slice(&to.socket)))
            return copy_out(call, request, path, destination, overwrite);
    }
    TRY(destination ? add_location(request, "to", &to) : add_home(request, path, &source));
    TRY(json_set_flag(request, "force", overwrite));
    if (destination && to.rest.size && destination[strlen(destination) - 1] == '/')
        TRY(json_set_flag(request, "trees-only", true));
    AUTO_JSON *done = NULL;
    TRY(effects_request(call, path, request, &done));
    AUTO_BUFFER what = {0};
    put_format(&what, "%s %s from ",
               option_given(call, &option_dry_run) ? "Would restore" : "Restored", path);
    put_field(&what, done, "at");
    if (destination)
        put_format(&what, " to %s", destination);
    return effects_summarise(call, done, &what);
}

static int count_back(struct invocation *call, const char *path, struct moment *moment)
{
    AUTO_ARRAY struct change_numbers numbers = {0};
    int64_t count = 0;
    TRY(option_count(call, &option_number, &count));
    TRY(require_known(call, path));
    TRY(wayback_changes(call, path, count && count < INT64_MAX ? count + 1 : INT64_MAX, &numbers));
    if (numbers.count == 0 || (size_t)count > numbers.count)
        return error_set(&call->error, -ENOENT, "'%s' has had %zu change%s; 'vstat' lists them",
                         path, numbers.count, plural((int64_t)numbers.count));
    /* The first change made the file, and is as far back as it goes. */
    uint64_t oldest = numbers.items[numbers.count - 1];
    bool all = count == 0 || (size_t)count == numbers.count;
    *moment = (struct moment){MOMENT_CHANGE, .number = all ? oldest : numbers.items[count - 1] - 1};
    return 0;
}

int restoring_wayback(struct invocation *call, const char *path, json_t **request)
{
    struct moment moment;
    int dated = wayback_date(call, &moment);
    TRY(dated ? dated : count_back(call, path, &moment));
    *request = json_pack("{s:s, s:b}", "command", "restore", "counted", !dated);
    return request_set_moment(*request, "at", &moment);
}
