/* The requests "restore", "undo" and "merge", and the rest of changing what a volume holds. */
#include <sys/stat.h>

#include "history/clones.h"
#include "history/restore.h"
#include "history/step_back.h"
#include "history/undo.h"
#include "mount/change_requests.h"
#include "mount/find.h"
#include "volume/path.h"
#include "volume/shift.h"

static int send_deed(struct request *request, const struct deed *deed, uint64_t change)
{
    AUTO_JSON *row = json_object();
    TRY(json_set_text(row, "effect", deed_name(deed->kind)));
    TRY(json_set_path(row, "path", slice_text(deed->path)));
    TRY(deed->from ? json_set_bytes(row, "from", slice_text(deed->from)) : 0);
    TRY(deed->type ? json_set_text(row, "type", type_name(deed->type)) : 0);
    TRY(deed->reason ? json_set_text(row, "reason", deed->reason) : 0);
    TRY(change ? json_set_moment(row, "moment", change) : 0);
    return request_row(request, row);
}

/*
 * Sends the effects of work that ended with `result`, and gives that. If the request has a "limit",
 * it bounds the rows that tell of ordinary changes.
 */
static int reply_effects(struct request *request, const struct effects *effects, int result)
{
    int64_t room = json_get_number(request->body, "limit");
    room = room > 0 ? room : INT64_MAX;
    for (size_t i = 0; i < effects->list.count; i++) {
        const struct deed *deed = &effects->list.items[i];
        if (deed->reason || room-- > 0)
            TRY(send_deed(request, deed, effects->change));
    }
    for (enum deed_kind kind = 0; kind < DEED_KINDS; kind++)
        TRY(json_set_number(request->done, deed_name(kind), (int64_t)effects->counts[kind]));
    TRY(effects->change ? json_set_moment(request->done, "moment", effects->change) : 0);
    return result;
}

/*
 * "to" is the place of a copy. Otherwise the path is put back where it is: on the line of "home",
 * if the user named it in the past, which may be another line's.
 */
static int find_destination(struct request *request, struct reader *reader,
                            const struct target *target, struct target *destination)
{
    const json_t *to = json_object_get(request->body, "to");
    const json_t *home = json_object_get(request->body, "home");
    if (to || home)
        TRY(target_resolve_from(request, reader, to ? to : home, destination));
    else
        *destination = (struct target){target->line, .moment = target->moment};
    TRY(to ? 0 : buffer_set(&destination->path, buffer_slice(&target->path)));
    return target_require_live(request, reader, destination);
}

/* NAME@MOMENT that leads nowhere has been tried as a removed file of that whole name. */
static int blame_suffix(struct request *request, const struct target *target)
{
    struct slice name = path_name(buffer_slice(&target->path));
    struct slice stem;
    struct slice suffix;
    if (target->ino || !shift_split(request->volume, name, &stem, &suffix))
        return -ENOENT;
    return error_set(&request->error, -ENOENT,
                     "%.*s: there is no such version or file; 'yore log' lists the versions",
                     (int)name.size, (const char *)name.data);
}

/* The versions of a directory are only those of its entries, and the last may be long ago. */
static int choose_moment(struct request *request, struct reader *reader,
                         const struct target *target)
{
    struct view view = view_of(reader, target->line, PRESENT);
    struct inode inode = {0};
    TRY(target->ino ? view_inode(view, target->ino, &inode) : 0);
    if (!S_ISDIR(inode.mode))
        return json_set_text(request->body, "at", "~1");
    uint64_t moment = 0;
    int result = tree_step_back(view, &request->caller, buffer_slice(&target->path), &moment);
    if (result == -ENOENT)
        return error_set(&request->error, result,
                         "nothing in that directory has an earlier version; 'yore log' lists what "
                         "it has had");
    TRY(result);
    /* If the newest version made the directory anew, what there is to go back to is the old one. */
    result = shift_find(view, buffer_slice(&target->path), view_at(view, moment), &(uint64_t){0});
    if (result == -ENOENT)
        return json_set_text(request->body, "at", "~1");
    return result < 0 ? result : json_set_moment(request->body, "at", moment);
}

static int find_source(struct request *request, struct target *target, struct target *destination,
                       struct source *source)
{
    AUTO_READER reader;
    struct view view;
    store_begin(request->volume->store, &reader);
    TRY(target_resolve(request, &reader, target));
    bool by_default = target->moment == PRESENT && !json_object_get(request->body, "at");
    TRY(by_default ? choose_moment(request, &reader, target) : 0);
    int result = target_find(request, &reader, target, "at", &view, &source->ino);
    TRY(result == -ENOENT && by_default ? blame_suffix(request, target) : result);
    TRY(json_get_flag(request->body, "counted") ? restore_pass_import(&view) : 0);
    source->line = view.line;
    source->moment = view.moment;
    TRY(json_set_moment(request->done, "at", view.moment));
    if (!json_get_flag(request->body, "find-only"))
        return find_destination(request, &reader, target, destination);

    /* The client is to copy it to another file system. */
    TRY(json_set_flag(request->done, "shifted", target->moment != PRESENT));
    char separator = request->volume->options.separator;
    TRY(json_set_bytes(request->done, "name", path_name(buffer_slice(&target->path))));
    return json_set_bytes(request->done, "separator", slice_of(&separator, 1));
}

static int serve_restore(struct request *request)
{
    const json_t *body = request->body;
    AUTO_TARGET target = {0};
    AUTO_TARGET destination = {0};
    AUTO_EFFECTS effects = {0};
    struct source source;
    volume_write_back(request->volume);
    TRY(find_source(request, &target, &destination, &source));
    if (json_get_flag(body, "find-only"))
        return 0;
    const struct restore restore = {
        .caller = &request->caller,
        .source = source,
        .line = destination.line,
        .path = buffer_slice(&destination.path),
        .copy = json_object_get(body, "to") != NULL,
        .name = path_name(buffer_slice(&target.path)),
        .overwrite = json_get_flag(body, "force"),
        .trees_only = json_get_flag(body, "trees-only"),
        .keep_times = json_get_flag(body, "keep-times"),
        .skip_lost = json_get_flag(body, "skip-lost"),
        .dry_run = json_get_flag(body, "dry-run"),
    };
    return reply_effects(request, &effects,
                         restore_run(request->volume, &restore, &effects, &request->error));
}

static int find_live(struct request *request, struct target *target)
{
    AUTO_READER reader;
    store_begin(request->volume->store, &reader);
    TRY(target_resolve(request, &reader, target));
    return target_require_live(request, &reader, target);
}

static int describe_command(json_t *object, const struct past_command *command)
{
    const char *program = command->actor.program;
    TRY(json_set_moment(object, "command", command->first));
    TRY(json_set_text(object, "op", op_name(command->op)));
    TRY(json_set_number(object, "time_ns", command->began));
    return json_set_bytes(object, "program", slice_of(program, strnlen(program, PROGRAM_SIZE)));
}

static int serve_undo(struct request *request)
{
    const json_t *body = request->body;
    AUTO_TARGET target = {0};
    AUTO_EFFECTS effects = {0};
    TRY(find_live(request, &target));
    const struct undo undo = {
        .caller = &request->caller,
        .line = target.line,
        .change = (uint64_t)json_get_number(body, "change"),
        .path = buffer_slice(&target.path),
        .force = json_get_flag(body, "force"),
        .keep_times = json_get_flag(body, "keep-times"),
        .skip_lost = json_get_flag(body, "skip-lost"),
        .dry_run = json_get_flag(body, "dry-run"),
    };
    struct past_command command = {0};
    int result = undo_run(request->volume, &undo, &command, &effects, &request->error);
    TRY(result == 0 ? describe_command(request->done, &command) : 0);
    return reply_effects(request, &effects, result);
}

static int serve_merge(struct request *request)
{
    const json_t *body = request->body;
    AUTO_TARGET target = {0};
    AUTO_BUFFER name = {0};
    AUTO_EFFECTS effects = {0};
    TRY(find_live(request, &target));
    if (json_get_bytes(body, "name", &name) < 0)
        return error_set(&request->error, -EINVAL, "the request names no clone");
    const struct merge merge = {
        .caller = &request->caller,
        .keep_both = json_get_flag(body, "keep-both"),
        .keep_times = json_get_flag(body, "keep-times"),
        .dry_run = json_get_flag(body, "dry-run"),
    };
    return reply_effects(
        request, &effects,
        clone_merge(request->volume, buffer_slice(&name), merge, &effects, &request->error));
}

const struct feature feature_change = {
    .requests =
        (const struct request_type[]){
            {"restore", serve_restore},
            {"undo", serve_undo},
            {"merge", serve_merge},
            {"snapshot", serve_snapshot},
            {"snapshots", serve_snapshots},
            {"delete-snapshot", serve_delete_snapshot},
            {"clone", serve_clone},
            {"clones", serve_clones},
            {"delete-clone", serve_delete_clone},
            {0},
        },
    .start = settler_start,
    .stop = settler_stop,
};
