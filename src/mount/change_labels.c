/* The requests about snapshots and clones, but for merging. */
#include "history/clones.h"
#include "history/snapshots.h"
#include "mount/change_requests.h"
#include "mount/find.h"
#include "volume/access.h"
#include "volume/moment.h"
#include "volume/path.h"

/* Leaves `name` empty if the request has none. */
static int read_name(struct request *request, struct buffer *name)
{
    int result = json_get_bytes(request->body, "name", name);
    if (result == 0 && name->size == 0)
        return error_set(&request->error, -EINVAL, "the name is empty");
    return or_absent(result);
}

/* Who may see the volume's root may know of its snapshots and clones. */
static int check_reach(struct request *request, struct reader *reader)
{
    AUTO_TARGET target = {0};
    return target_resolve(request, reader, &target);
}

static int set_snapshot_time(json_t *object, int64_t time)
{
    AUTO_BUFFER text = {0};
    put_snapshot_time(&text, time);
    TRY(buffer_status(&text));
    TRY(json_set_bytes(object, "snapshot", buffer_slice(&text)));
    return json_set_number(object, "time_ns", time);
}

static int describe_snapshot(json_t *object, const struct snapshot *snapshot)
{
    TRY(snapshot->time ? set_snapshot_time(object, snapshot->time) : 0);
    TRY(snapshot->name.size ? json_set_bytes(object, "name", snapshot->name) : 0);
    TRY(json_set_moment(object, "moment", snapshot->moment));
    TRY(json_set_path(object, "path", snapshot->path));
    TRY(json_set_number(object, "uid", snapshot->uid));
    return json_set_flag(object, "scheduled", snapshot->scheduled);
}

static int find_subject(struct request *request, struct snapshot *snapshot, struct buffer *path)
{
    AUTO_READER reader;
    AUTO_TARGET target = {0};
    struct view view;
    store_begin(request->volume->store, &reader);
    TRY(target_resolve(request, &reader, &target));
    TRY(target_find(request, &reader, &target, "at", &view, &snapshot->ino));
    bool present = target.moment == PRESENT && !json_object_get(request->body, "at");
    snapshot->line = view.line;
    snapshot->moment = present ? PRESENT : view.moment;
    return path_of(view, snapshot->ino, path);
}

int serve_snapshot(struct request *request)
{
    AUTO_BUFFER name = {0};
    AUTO_BUFFER path = {0};
    TRY(read_name(request, &name));
    struct snapshot snapshot = {.name = buffer_slice(&name)};
    TRY(find_subject(request, &snapshot, &path));
    if (json_get_flag(request->body, "dry-run")) {
        TRY(snapshot_rehearse(request->volume, &request->caller, &snapshot, &request->error));
    } else {
        TRY(snapshot_take(request->volume, &request->caller, &snapshot, &request->error));
        /* Were a power cut to take it, its time would still work, and mean an earlier state. */
        TRY(store_sync(request->volume->store));
    }
    snapshot.path = buffer_slice(&path);
    return describe_snapshot(request->done, &snapshot);
}

struct listing {
    struct request *request;
    struct view view;
    struct slice path;
};

static int set_line_name(json_t *row, const char *key, struct view view, uint64_t line)
{
    AUTO_BUFFER name = {0};
    int result = line == MAIN_LINE ? -ENOENT : clone_by_line(view, line, &name, &(struct clone){0});
    if (result < 0)
        return or_absent(result);
    return json_set_bytes(row, key, buffer_slice(&name));
}

static int check_visible(struct request *request, struct reader *reader,
                         const struct snapshot *snapshot)
{
    if (volume_is_owner(request->volume, &request->caller) ||
        snapshot->uid == request->caller.actor.uid)
        return 0;
    TRY(snapshot_check(request->volume, reader, snapshot, &request->caller));
    int result = access_check(view_of(reader, snapshot->line, snapshot->moment), snapshot->ino,
                              &request->caller, 0);
    return result == -EACCES ? -ENOENT : result;
}

static int list_snapshot(void *context, const struct snapshot *snapshot)
{
    const struct listing *listing = context;
    if (!path_within(snapshot->path, listing->path) && !path_within(listing->path, snapshot->path))
        return 0;
    int result = check_visible(listing->request, listing->view.reader, snapshot);
    if (result < 0)
        return or_absent(result);
    AUTO_JSON *row = json_object();
    TRY(describe_snapshot(row, snapshot));
    TRY(set_line_name(row, "clone", listing->view, snapshot->line));
    return request_row(listing->request, row);
}

int serve_snapshots(struct request *request)
{
    AUTO_READER reader;
    AUTO_TARGET target = {0};
    store_begin(request->volume->store, &reader);
    TRY(target_resolve(request, &reader, &target));
    struct listing listing = {request, view_of(&reader, MAIN_LINE, PRESENT),
                              buffer_slice(&target.path)};
    return snapshots_each(listing.view, list_snapshot, &listing);
}

static int find_deletable(struct request *request, int64_t *time)
{
    AUTO_READER reader;
    AUTO_BUFFER name = {0};
    store_begin(request->volume->store, &reader);
    TRY(check_reach(request, &reader));
    TRY(read_name(request, &name));
    struct view view = view_of(&reader, MAIN_LINE, PRESENT);
    struct moment moment;
    struct snapshot snapshot;
    int result = moment_parse(buffer_slice(&name), &moment) < 0 ? -ENOENT : 0;
    if (result == 0 && moment.kind == MOMENT_TIME)
        result = snapshot_by_time(view, moment.time, &snapshot);
    else if (result == 0)
        result = snapshot_by_name(view, buffer_slice(&name), &snapshot);
    if (result == 0)
        result = check_visible(request, &reader, &snapshot);
    if (result == -ENOENT || result == -ENAMETOOLONG)
        return error_set(&request->error, -ENOENT,
                         "there is no snapshot '%.300s'; 'yore snapshot --list' lists them",
                         buffer_text(&name));
    TRY(result);
    TRY(snapshot_check_deletion(request->volume, &request->caller, &snapshot, &request->error));
    *time = snapshot.time;
    return describe_snapshot(request->done, &snapshot);
}

int serve_delete_snapshot(struct request *request)
{
    int64_t time = 0;
    TRY(find_deletable(request, &time));
    if (json_get_flag(request->body, "dry-run"))
        return 0;
    return snapshots_delete(request->volume, &request->caller, &time, 1, &request->error);
}

static int set_line_path(struct request *request, json_t *object, const char *key,
                         struct slice name)
{
    AUTO_BUFFER path = {0};
    put_bytes(&path, buffer_slice(&request->mount->mountpoint));
    if (!slice_is(name, MAIN_NAME)) {
        put_path_name(&path, slice_text(SPECIAL_NAME "/clones"));
        put_path_name(&path, name);
    }
    TRY(buffer_status(&path));
    return json_set_bytes(object, key, buffer_slice(&path));
}

static int describe_clone(struct request *request, json_t *object, struct view view,
                          const struct clone *clone)
{
    AUTO_BUFFER parent_name = {0};
    uint64_t parent = 0;
    struct line line;
    TRY(clone_parent(view, clone, &parent, &parent_name));
    TRY(reader_line(view.reader, clone->line, &line));
    TRY(json_set_bytes(object, "name", clone->name));
    TRY(set_line_path(request, object, "path", clone->name));
    TRY(json_set_bytes(object, "parent", buffer_slice(&parent_name)));
    TRY(set_line_path(request, object, "parent_path", buffer_slice(&parent_name)));
    TRY(json_set_moment(object, "moment", line.fork));
    TRY(json_set_number(object, "time_ns", clone->time));
    return json_set_number(object, "uid", clone->uid);
}

/* Also says whether it has "unmerged" changes. */
static int describe_named(struct request *request, struct slice name)
{
    AUTO_READER reader;
    struct clone clone;
    store_begin(request->volume->store, &reader);
    struct view view = view_of(&reader, MAIN_LINE, PRESENT);
    TRY(check_reach(request, &reader));
    TRY(clone_find(request->volume, &request->caller, view, name, &clone, &request->error));
    TRY(describe_clone(request, request->done, view, &clone));
    int news = clone_has_news(view, &clone);
    TRY(news);
    return json_set_flag(request->done, "unmerged", news);
}

static int find_start(struct request *request, struct point *start)
{
    AUTO_READER reader;
    AUTO_TARGET target = {0};
    struct view view;
    store_begin(request->volume->store, &reader);
    TRY(target_resolve(request, &reader, &target));
    int given = target_moment(request, &reader, &target, "at", &view);
    TRY(given);
    *start =
        given ? (struct point){view.line, view.moment} : (struct point){target.line, target.moment};
    int result = line_check(request->volume, &reader, start->line, &request->caller);
    if (result == -ENOENT)
        return error_set(&request->error, -EACCES, "only the volume's owner may clone that moment");
    return result;
}

static int rehearse_clone(struct request *request, struct slice name, struct point start)
{
    TRY(clone_rehearse(request->volume, &request->caller, name, start, &request->error));
    TRY(json_set_bytes(request->done, "name", name));
    return set_line_path(request, request->done, "path", name);
}

int serve_clone(struct request *request)
{
    const struct mount_options *options = &request->mount->options;
    /* A clone would keep such files working after they have been mended or taken away. */
    if (options->set_ids || options->volume.devices)
        TRY(request_require_owner(request, "clone it while it is mounted with suid or dev"));
    AUTO_BUFFER name = {0};
    struct point start;
    TRY(read_name(request, &name));
    TRY(find_start(request, &start));
    if (json_get_flag(request->body, "dry-run"))
        return rehearse_clone(request, buffer_slice(&name), start);
    TRY(clone_make(request->volume, &request->caller, buffer_slice(&name), start, &request->error));
    return describe_named(request, buffer_slice(&name));
}

static int list_clone(void *context, const struct clone *clone)
{
    const struct listing *listing = context;
    struct request *request = listing->request;
    if (!clone_admits(request->volume, clone, &request->caller))
        return 0;
    AUTO_JSON *row = json_object();
    TRY(describe_clone(request, row, listing->view, clone));
    return request_row(request, row);
}

int serve_clones(struct request *request)
{
    AUTO_READER reader;
    store_begin(request->volume->store, &reader);
    TRY(check_reach(request, &reader));
    struct listing listing = {request, .view = view_of(&reader, MAIN_LINE, PRESENT)};
    return clones_each(listing.view, list_clone, &listing);
}

int serve_delete_clone(struct request *request)
{
    AUTO_BUFFER name = {0};
    TRY(read_name(request, &name));
    TRY(describe_named(request, buffer_slice(&name)));
    if (json_get_flag(request->body, "dry-run"))
        return 0;
    return clone_delete(request->volume, &request->caller, buffer_slice(&name), &request->error);
}
