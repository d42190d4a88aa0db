/* The plain copy, and the request "scan". */
#include <inttypes.h>

#include "mount/request.h"
#include "mount/shells.h"
#include "plain/plain.h"

#define UNWRITTEN_SHOWN 10

static int open_plain(struct mount *mount, struct error *error)
{
    const struct plain_options *options = &mount->plain_options;
    if (!options->path)
        return 0;
    TRY(plain_open(&mount->volume, options, mount->plain_bytes, &mount->plain, error));
    if (mount->plain && options->hidden)
        shells_warn(options->path, &mount->reporter);
    return 0;
}

static int start_plain(struct mount *mount, struct error *error)
{
    return plain_start(mount->plain);
}

static void stop_plain(struct mount *mount)
{
    plain_stop(mount->plain);
}

static int close_plain(struct mount *mount, struct error *error)
{
    return plain_close(TAKE(mount->plain), error);
}

/* A scan holds up the follower, so it must not wait for a client that does not read. */
static int keep_finding(void *rows, enum finding finding, struct slice path, const char *cause)
{
    static const char *const words[] = {[FOUND_ADDED] = "added",
                                        [FOUND_CHANGED] = "changed",
                                        [FOUND_REMOVED] = "removed",
                                        [FOUND_SKIPPED] = "skipped"};
    put_string(rows, slice_text(words[finding]));
    put_string(rows, path);
    put_string(rows, slice_text(cause ? cause : ""));
    return buffer_status(rows);
}

static int send_findings(struct request *request, struct slice rows)
{
    for (struct decoder rest = decoder_of(rows); rest.rest.size;) {
        AUTO_JSON *row = json_object();
        TRY(json_set_bytes(row, "found", get_string(&rest)));
        TRY(json_set_bytes(row, "path", get_string(&rest)));
        struct slice cause = get_string(&rest);
        TRY(cause.size ? json_set_bytes(row, "cause", cause) : 0);
        TRY(request_row(request, row));
    }
    return 0;
}

static int serve_scan(struct request *request)
{
    struct plain *plain = request->mount->plain;
    TRY(request_require_owner(request, "scan it"));
    if (!plain)
        return error_set(&request->error, -ENOTSUP,
                         "this mount keeps no plain copy, so there is nothing to scan");
    AUTO_BUFFER rows = {0};
    struct scan_counts counts;
    const struct scan_request scan = {request->caller.actor,
                                      json_get_flag(request->body, "dry-run"),
                                      request_progress(request), .found = keep_finding, &rows};
    if (json_get_flag(request->body, "dismiss") && !scan.dry_run)
        TRY(plain_dismiss_conflicts(plain));
    TRY(plain_scan(plain, &scan, &counts));
    TRY(store_sync(request->mount->store));
    TRY(send_findings(request, buffer_slice(&rows)));
    return json_set_number(request->done, "conflicts", (int64_t)counts.conflicts);
}

struct listing {
    json_t *status;
    json_t *conflicts;
};

static int add_conflict(void *context, const struct plain_conflict *conflict)
{
    const struct listing *listing = context;
    AUTO_JSON *item = json_object();
    TRY(json_set_bytes(item, "path", conflict->path));
    TRY(json_set_moment(item, "mount_side", conflict->mount_side));
    TRY(json_set_moment(item, "plain_side", conflict->plain_side));
    TRY(json_array_append(listing->conflicts, item) < 0 ? -ENOMEM : 0);
    return status_add_line(
        listing->status, "Conflict",
        "both sides changed '%.*s': the mount's is at r%" PRIu64 ", the plain copy's at r%" PRIu64,
        (int)conflict->path.size, conflict->path.data, conflict->mount_side, conflict->plain_side);
}

struct unwritten {
    json_t *status;
    unsigned shown;
};

static int add_unwritten(void *context, struct slice path, int failure)
{
    struct unwritten *unwritten = context;
    TRY(status_add_line(unwritten->status, "Unwritten", "'%.*s': %s", (int)path.size, path.data,
                        strerror(failure)));
    return ++unwritten->shown == UNWRITTEN_SHOWN;
}

static int add_status(struct request *request, json_t *status)
{
    struct mount *mount = request->mount;
    if (!mount->plain)
        return 0;
    struct plain_status now = plain_status(mount->plain);
    AUTO_READER reader;
    store_begin(mount->store, &reader);
    uint64_t backlog = reader.head - now.moment;
    const char *path = mount->plain_options.path;
    AUTO_JSON *plain = json_pack("{s:[]}", "conflicts");
    TRY(json_set_bytes(plain, "directory", slice_text(path)));
    TRY(json_set_moment(plain, "moment", now.moment));
    TRY(json_set_number(plain, "backlog", (int64_t)backlog));
    TRY(json_set_number(plain, "unwritten", (int64_t)now.owed));
    TRY(json_object_set(status, "plain", plain) < 0 ? -ENOMEM : 0);
    if (backlog)
        TRY(status_add_line(status, "Plain copy", "%s, %" PRIu64 " change%s behind", path, backlog,
                            backlog == 1 ? "" : "s"));
    else
        TRY(status_add_line(status, "Plain copy", "%s, %s", path,
                            now.owed ? "incomplete" : "up to date"));
    if (now.failure)
        TRY(status_add_problem(status, "the plain copy cannot be kept up to date: %s",
                               strerror(-now.failure)));
    if (now.owed)
        TRY(status_add_problem(status,
                               "names that could not be written or removed in the plain copy yet: "
                               "%" PRIu64,
                               now.owed));
    if (!volume_is_owner(request->volume, &request->caller))
        return 0;
    TRY(plain_unwritten(&reader, add_unwritten, &(struct unwritten){.status = status}));
    return plain_conflicts(&reader, add_conflict,
                           &(struct listing){status, json_object_get(plain, "conflicts")});
}

const struct feature feature_plain = {
    .requests = (const struct request_type[]){{"scan", serve_scan}, {0}},
    .open = open_plain,
    .start = start_plain,
    .stop = stop_plain,
    .close = close_plain,
    .status = add_status,
};
