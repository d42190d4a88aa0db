/* The requests "remote", "sync", "conflicts", "check-remote" and "prune-remote". */
#include <inttypes.h>

#include "history/conflicts.h"
#include "mount/request.h"
#include "sync/prune.h"
#include "sync/syncer.h"
#include "sync/unsent.h"
#include "sync/verify.h"
#include "volume/path.h"

#define STATUS_COUNT_LIMIT 10000 /* so that status stays quick after weeks offline */

/* The command needs these to start a remote, which it does itself, since it has the passphrase. */
static int describe_volume(struct request *request)
{
    const struct format *format = store_format(request->mount->store);
    struct sync_state state;
    syncer_state(request->mount->syncer, &state);
    TRY(json_set_number(request->done, "volume_high", (int64_t)format->volume[0]));
    TRY(json_set_number(request->done, "volume_low", (int64_t)format->volume[1]));
    TRY(json_set_bytes(request->done, "url", slice_text(state.url)));
    return json_set_bytes(request->done, "mountpoint", buffer_slice(&request->mount->mountpoint));
}

static int add_remote(struct request *request)
{
    AUTO_SECRET bytes = {0};
    AUTO_CONFIG config = {0};
    const char *name = json_get_text(request->body, "name");
    TRY(json_get_bytes(request->body, "config", &bytes));
    TRY(config_from_text(buffer_slice(&bytes), &config, &request->error));
    if ((name && !machine_name_is_valid(slice_text(name))) ||
        memcmp(config.key.volume, store_format(request->mount->store)->volume,
               sizeof config.key.volume) != 0)
        return -EINVAL;
    return syncer_add(request->mount->syncer, &config, name, &request->error);
}

static int serve_remote(struct request *request)
{
    TRY(request_require_owner(request, "change its remote"));
    if (json_get_flag(request->body, "remove"))
        return syncer_remove(request->mount->syncer, &request->error);
    return json_object_get(request->body, "config") ? add_remote(request)
                                                    : describe_volume(request);
}

static int count_one(void *count, const struct inode *inode)
{
    ++*(int64_t *)count;
    return 0;
}

static int set_conflict_count(struct reader *reader, json_t *object)
{
    int64_t count = 0;
    TRY(conflicts_each(view_of(reader, MAIN_LINE, PRESENT), count_one, &count));
    return json_set_number(object, "conflicts", count);
}

static int count_unsent(struct reader *reader, const struct position *position, uint64_t enough,
                        int64_t *count)
{
    AUTO_UNSENT unsent = {.enough = enough};
    TRY(unsent_find(reader, position->base, PRESENT, &unsent));
    *count = (int64_t)unsent.changes;
    return 0;
}

static int preview(struct round *round, void *done)
{
    uint64_t last = 0;
    int64_t unsent = 0;
    TRY(round_survey(round, &last));
    AUTO_READER reader;
    store_begin(round->uplink->store, &reader);
    TRY(count_unsent(&reader, &round->position, 0, &unsent));
    TRY(json_set_number(done, "unsent", unsent));
    return json_set_number(done, "behind", (int64_t)(last - round->position.number));
}

static int run_job(struct request *request, struct sync_job *job)
{
    TRY(request_require_owner(request, "use its remote"));
    job->progress = request_progress(request);
    return syncer_run(request->mount->syncer, job, &request->error);
}

static int serve_sync(struct request *request)
{
    json_t *done = request->done;
    struct sync_job job = {json_get_flag(request->body, "dry-run") ? preview : NULL,
                           .context = done};
    TRY(run_job(request, &job));
    TRY(json_set_number(done, "sent", (int64_t)job.counts.sent));
    TRY(json_set_number(done, "received", (int64_t)job.counts.received));
    TRY(json_set_number(done, "lost_bytes", (int64_t)job.counts.lost_bytes));
    TRY(json_set_number(done, "sent_bytes", (int64_t)job.traffic.bytes_sent));
    TRY(json_set_number(done, "received_bytes", (int64_t)job.traffic.bytes_received));
    AUTO_READER reader;
    store_begin(request->mount->store, &reader);
    return set_conflict_count(&reader, done);
}

struct listing_conflicts {
    struct request *request;
    struct view view;
};

static int add_side(void *sides, const struct entry *entry)
{
    AUTO_JSON *side = json_object();
    TRY(json_set_bytes(side, "name", entry->name));
    size_t index = 0;
    while (index < json_array_size(sides) &&
           strcmp(json_get_text(json_array_get(sides, index), "name"),
                  json_get_text(side, "name")) < 0)
        index++;
    return json_array_insert(sides, index, side) < 0 ? -ENOMEM : 0;
}

static int send_conflict(void *context, const struct inode *inode)
{
    const struct listing_conflicts *listing = context;
    AUTO_BUFFER path = {0};
    AUTO_JSON *row = json_object();
    AUTO_JSON *sides = json_array();
    TRY(path_of(listing->view, inode->ino, &path));
    TRY(view_list(listing->view, inode->ino, 0, add_side, sides));
    TRY(json_set_bytes(row, "path", buffer_slice(&path)));
    TRY(json_object_set(row, "sides", sides) < 0 ? -ENOMEM : 0);
    return request_row(listing->request, row);
}

static int serve_conflicts(struct request *request)
{
    TRY(request_require_owner(request, "list its conflicts"));
    AUTO_READER reader;
    store_begin(request->mount->store, &reader);
    struct view view = view_of(&reader, MAIN_LINE, PRESENT);
    return conflicts_each(view, send_conflict, &(struct listing_conflicts){request, view});
}

static int send_finding(void *request, const char *object, const char *problem)
{
    AUTO_JSON *row = json_object();
    TRY(json_set_text(row, "object", object));
    TRY(json_set_bytes(row, "text", slice_text(problem)));
    return request_row(request, row);
}

static int verify(struct round *round, void *verification)
{
    return round_verify(round, verification);
}

static int serve_check(struct request *request)
{
    struct verification verification = {send_finding, .context = request};
    TRY(run_job(request, &(struct sync_job){verify, .context = &verification}));
    TRY(json_set_number(request->done, "objects", (int64_t)verification.objects));
    TRY(json_set_number(request->done, "bytes", (int64_t)verification.bytes));
    return json_set_number(request->done, "problems", (int64_t)verification.problems);
}

static int prune(struct round *round, void *context)
{
    struct request *request = context;
    struct pruned pruned;
    TRY(round_prune(round, json_get_flag(request->body, "dry-run"), &pruned));
    TRY(json_set_number(request->done, "objects", (int64_t)pruned.objects));
    return json_set_number(request->done, "freed_bytes", (int64_t)pruned.bytes);
}

static int serve_prune(struct request *request)
{
    return run_job(request, &(struct sync_job){prune, .context = request});
}

static int describe_remote(const struct sync_state *state, struct reader *reader, json_t *remote)
{
    struct position position;
    struct slice name;
    int64_t unsent = 0;
    TRY(position_load(reader, &position));
    TRY(count_unsent(reader, &position, STATUS_COUNT_LIMIT, &unsent));
    TRY(json_set_bytes(remote, "url", slice_text(state->url)));
    if (machine_name(reader, state->machine, &name) == 0)
        TRY(json_set_bytes(remote, "machine", name));
    TRY(json_set_text(remote, "mode", mode_name(state->mode)));
    TRY(json_set_number(remote, "interval_ns", state->interval));
    TRY(json_set_number(remote, "rate", (int64_t)state->rate));
    TRY(json_set_number(remote, "entry", (int64_t)position.number));
    TRY(json_set_number(remote, "unsent", unsent));
    TRY(json_set_flag(remote, "offline", state->failure == -EHOSTUNREACH));
    TRY(state->synced ? json_set_number(remote, "synced_ns", state->synced) : 0);
    if (state->mode != MODE_LAZY)
        return 0;
    TRY(json_set_number(remote, "cache_limit", (int64_t)state->cache_size));
    return json_set_number(remote, "cache_bytes", (int64_t)state->cached);
}

static int add_remote_status(const struct sync_state *state, struct reader *reader, json_t *status)
{
    AUTO_JSON *remote = json_object();
    TRY(describe_remote(state, reader, remote));
    TRY(json_object_set(status, "remote", remote) < 0 ? -ENOMEM : 0);
    const char *name = json_get_text(remote, "machine");
    TRY(status_add_line(status, "Remote", "%s, as %s, mode %s", state->url, name ? name : "a copy",
                        mode_name(state->mode)));
    int64_t unsent = json_get_number(remote, "unsent");
    TRY(status_add_line(status, "Unsent changes", "%" PRId64 "%s", unsent,
                        unsent == STATUS_COUNT_LIMIT ? " or more" : ""));
    if (state->synced)
        TRY(status_add_line(status, "Last sync", "%" PRId64 " s ago",
                            (clock_wall() - state->synced) / SECOND));
    return state->failure == -EHOSTUNREACH
               ? status_add_line(status, "Offline", "%s", state->cause.text)
               : 0;
}

static int add_status(struct request *request, json_t *status)
{
    if (!volume_is_owner(request->volume, &request->caller))
        return 0;
    AUTO_READER reader;
    store_begin(request->mount->store, &reader);
    TRY(set_conflict_count(&reader, status));
    int64_t conflicts = json_get_number(status, "conflicts");
    struct sync_state state;
    syncer_state(request->mount->syncer, &state);
    TRY(state.url[0] ? add_remote_status(&state, &reader, status) : 0);
    if (conflicts)
        TRY(status_add_line(status, "Conflicts", "%" PRId64 "; see 'yore conflicts'", conflicts));
    if (state.failure && state.failure != -EHOSTUNREACH && state.failure != -EAGAIN)
        TRY(status_add_problem(status, "cannot sync: %s", state.cause.text));
    return 0;
}

static int open_feature(struct mount *mount, struct error *error)
{
    return syncer_open(&mount->volume, mount->reporter, &mount->syncer, error);
}

static int start_feature(struct mount *mount, struct error *error)
{
    return syncer_start(mount->syncer);
}

static void stop_feature(struct mount *mount)
{
    syncer_stop(mount->syncer);
}

static int close_feature(struct mount *mount, struct error *error)
{
    syncer_close(TAKE(mount->syncer));
    return 0;
}

const struct feature feature_sync = {
    .requests = (const struct request_type[]){{"remote", serve_remote},
                                              {"sync", serve_sync},
                                              {"conflicts", serve_conflicts},
                                              {"check-remote", serve_check},
                                              {"prune-remote", serve_prune},
                                              {0}},
    .open = open_feature,
    .start = start_feature,
    .stop = stop_feature,
    .close = close_feature,
    .status = add_status,
};
