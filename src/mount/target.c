#include "mount/target.h"

#include "base/clock.h"
#include "volume/access.h"
#include "volume/labels.h"
#include "volume/machines.h"
#include "volume/path.h"
#include "volume/shift.h"

#define WHOLE_SECOND ".000000000"

void target_free(struct target *target)
{
    buffer_free(&target->path);
}

static int read_place(struct request *request, const json_t *body, struct target *target,
                      struct buffer *rest)
{
    json_int_t numbers[3] = {0};
    bool valid = json_unpack(json_object_get(body, "place"), "[III!]", &numbers[0], &numbers[1],
                             &numbers[2]) == 0 &&
                 json_get_bytes(body, "path", rest) == 0;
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
        return or_absent(result);

    path =
        slice_is(stem, ".") ? path_parent(path) : slice_of(path.data, path.size - suffix.size - 1);
    result = shift_resolve(request->volume, &request->caller, path, &moment, &view, &target->ino);
    if (result == 0)
        result = access_check(view, target->ino, &request->caller, 0);
    if (result < 0)
        return result == -ENOENT || result == -EACCES ? 0 : result;
    target->path.size = path.size;
    target->line = view.line;
    target->moment = view.moment;
    return 0;
}

/* The place comes from the client, who may name any line. */
static int check_line(struct request *request, struct reader *reader, uint64_t line)
{
    int result = line_check(request->volume, reader, line, &request->caller);
    if (result == -ENOENT)
        result = arrival_of(reader, line, &(struct arrival){0});
    if (result == -ENOENT)
        return error_set(&request->error, result, "this clone has been deleted, or is not yours");
    return result;
}

int target_resolve(struct request *request, struct reader *reader, struct target *target)
{
    return target_resolve_from(request, reader, request->body, target);
}

int target_resolve_from(struct request *request, struct reader *reader, const json_t *body,
                        struct target *target)
{
    AUTO_BUFFER rest = {0};
    TRY(read_place(request, body, target, &rest));
    TRY(check_line(request, reader, target->line));
    if (json_get_flag(body, "anywhere")) { /* the caller's own directory may have been removed */
        target->ino = ROOT_INO;
        buffer_clear(&rest);
    }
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

int target_require_live(struct request *request, struct reader *reader, const struct target *target)
{
    if (target->moment != PRESENT)
        return error_set(
            &request->error, -EROFS,
            "that path is in the past, which cannot be changed; name one in the present");
    AUTO_BUFFER name = {0};
    int result = 0;
    if (target->line != MAIN_LINE)
        result = clone_by_line(view_of(reader, MAIN_LINE, PRESENT), target->line, &name,
                               &(struct clone){0});
    if (result == -ENOENT)
        return error_set(&request->error, -EROFS, "this clone has been deleted");
    return result;
}

/* 1, or 0 if the request has no such key. The moment borrows from `text`. */
static int read_moment(struct request *request, const char *key, struct buffer *text,
                       struct moment *moment)
{
    int result = json_get_bytes(request->body, key, text);
    if (result == -ENOENT)
        return 0;
    if (result < 0 || moment_parse(buffer_slice(text), moment) < 0)
        return error_set(&request->error, -EINVAL, "the request's \"%s\" is not a moment", key);
    return 1;
}

/* A time travels as a Unix time, in which nobody would know the date that they typed. */
static int show_moment(const struct moment *moment, struct buffer *text)
{
    if (moment->kind != MOMENT_TIME)
        return 0;
    char date[RFC3339_SIZE];
    clock_rfc3339(moment->time, date);
    const char *fraction = strstr(date, WHOLE_SECOND);
    TRY(buffer_set(text, fraction ? slice_of(date, (size_t)(fraction - date)) : slice_text(date)));
    put_format(text, "%s", fraction ? fraction + strlen(WHOLE_SECOND) : "");
    return buffer_status(text);
}

static const char *explain_absence(const struct moment *moment)
{
    if (moment->kind == MOMENT_SNAPSHOT)
        return "no snapshot has that name; 'yore snapshot --list' lists them";
    if (moment->kind == MOMENT_BACK)
        return "the path has not had that many versions; 'yore log' lists them";
    if ((moment->kind == MOMENT_CHANGE && moment->number > 0) ||
        (moment->kind == MOMENT_TIME && moment->time > clock_wall()))
        return "it is still to come; 'yore log' lists the moments so far";
    return "it is before the volume's first change; 'yore log' lists the moments since";
}

int target_moment(struct request *request, struct reader *reader, const struct target *target,
                  const char *key, struct view *view)
{
    AUTO_BUFFER text = {0};
    struct moment moment;
    int result = read_moment(request, key, &text, &moment);
    if (result <= 0)
        return result;
    *view = view_of(reader, target->line, target->moment);
    result =
        shift_view(request->volume, &request->caller, buffer_slice(&target->path), &moment, view);
    if (result != -ENOENT)
        return result < 0 ? result : 1;
    TRY(show_moment(&moment, &text));
    return error_set(&request->error, result, "there is no moment '%s': %s", buffer_text(&text),
                     explain_absence(&moment));
}

int target_find(struct request *request, struct reader *reader, const struct target *target,
                const char *key, struct view *view, uint64_t *ino)
{
    AUTO_BUFFER text = {0};
    struct moment moment;
    struct slice path = buffer_slice(&target->path);
    int given = read_moment(request, key, &text, &moment);
    TRY(given);
    *view = view_of(reader, target->line, target->moment);
    *ino = target->ino;
    int result = *ino ? 0 : -ENOENT;
    if (given)
        result = shift_resolve(request->volume, &request->caller, path, &moment, view, ino);
    if (result == 0 && !volume_is_owner(request->volume, &request->caller))
        result = access_check(*view, *ino, &request->caller, 0);
    /* A refusal would tell that a hidden name once existed. */
    if (result != -ENOENT && result != -EACCES)
        return result;
    if (given && moment.kind != MOMENT_BACK)
        TRY(target_moment(request, reader, target, key, view));
    path = path.size ? path : slice_text(".");
    int shown = (int)min_u64(path.size, sizeof request->error.text / 2);
    if (!given)
        return error_set(
            &request->error, -ENOENT,
            "%.*s: there is no such file; 'yore log --deleted' lists those that are gone", shown,
            (const char *)path.data);
    TRY(show_moment(&moment, &text));
    return error_set(&request->error, -ENOENT,
                     "%.*s: there is no version of it at %s; 'yore log' lists its versions", shown,
                     (const char *)path.data, buffer_text(&text));
}
