#include "mount/target.h"

#include "volume/access.h"
#include "volume/path.h"
#include "volume/shift.h"

void target_free(struct target *target)
{
    buffer_free(&target->path);
}

static int read_place(struct request *request, struct target *target, struct buffer *rest)
{
    json_int_t numbers[3] = {0};
    bool valid = json_unpack(json_object_get(request->body, "place"), "[III!]", &numbers[0],
                             &numbers[1], &numbers[2]) == 0 &&
                 json_get_bytes(request->body, "path", rest) == 0;
    target->line = (uint64_t)numbers[0];
    target->ino = (uint64_t)numbers[1];
    target->moment = (uint64_t)numbers[2];
    if (!valid || target->line >= CHANGE_LIMIT || target->moment > PRESENT)
        return error_set(&request->error, -EINVAL, "the request has no valid place and path");
    for (struct slice path = buffer_slice(rest); path.size;) {
        struct slice name = path_next(&path);
        if (!name_is_valid(name))
            return name.size > NAME_LIMIT ? -ENAMETOOLONG : -EINVAL;
    }
    return 0;
}

/* If the path's last name is history, takes its suffix off and goes there. */
static int follow_suffix(struct request *request, struct view view, struct target *target)
{
    struct slice path = buffer_slice(&target->path);
    struct slice stem;
    struct slice suffix;
    struct moment moment;
    struct entry real;
    int result = path_resolve(view, path, &real);
    target->ino = real.target;
    if (result != -ENOENT || !shift_split(request->volume, path_name(path), &stem, &suffix) ||
        moment_parse(suffix, &moment) < 0)
        return result == -ENOENT ? 0 : result;

    path =
        slice_is(stem, ".") ? path_parent(path) : slice_of(path.data, path.size - suffix.size - 1);
    result = shift_resolve(request->volume, &request->caller, path, &moment, &view, &target->ino);
    if (result == 0)
        result = access_check(view, target->ino, &request->caller, 0);
    if (result < 0)
        return result == -ENOENT || result == -EACCES ? 0 : result;
    target->path.size = path.size;
    target->moment = view.moment;
    return 0;
}

int target_resolve(struct request *request, struct reader *reader, struct target *target)
{
    AUTO_BUFFER rest = {0};
    TRY(read_place(request, target, &rest));
    struct view view = view_of(reader, target->line, target->moment);
    int result = access_check(view, target->ino, &request->caller, rest.size ? X_OK : 0);
    if (result == 0)
        result = path_of(view, target->ino, &target->path);
    if (result == -ENOENT)
        return error_set(&request->error, result,
                         "this directory has been removed; name it from one that exists");
    TRY(result);
    put_path_name(&target->path, buffer_slice(&rest));
    TRY(buffer_status(&target->path));
    return follow_suffix(request, view, target);
}

int target_moment(struct request *request, struct reader *reader, const struct target *target,
                  const char *key, struct view *view)
{
    AUTO_BUFFER text = {0};
    struct moment moment;
    int result = json_get_bytes(request->body, key, &text);
    if (result == -ENOENT)
        return 0;
    if (result < 0 || moment_parse(buffer_slice(&text), &moment) < 0)
        return error_set(&request->error, -EINVAL, "the request's \"%s\" is not a moment", key);
    *view = view_of(reader, target->line, target->moment);
    result =
        shift_view(request->volume, &request->caller, buffer_slice(&target->path), &moment, view);
    if (result != -ENOENT)
        return result < 0 ? result : 1;
    const char *reason = moment.kind == MOMENT_SNAPSHOT ? "no snapshot has that name"
                         : moment.kind == MOMENT_BACK
                             ? "the path has not had that many versions"
                             : "it is before the volume's first change, or still to come";
    return error_set(&request->error, result, "there is no moment '%s': %s", buffer_text(&text),
                     reason);
}
