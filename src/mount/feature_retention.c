/* The requests "policy" and "du", the keeper's life, and what "status" says of space. */

#include "mount/keeper.h"
#include "mount/pruning.h"
#include "store/room.h"
#include "upkeep/space.h"
#include "volume/labels.h"
#include "volume/moment.h"
#include "volume/path.h"

#define WARNING_DIVISOR 5
#define WARNING_LIMIT (5120 * MIB)

static int set_policy(json_t *row, const struct policy *policy)
{
    AUTO_BUFFER text = {0};
    AUTO_JSON *values = json_object();
    for (enum policy_key key = 0; key < POLICY_KEYS; key++) {
        buffer_clear(&text);
        put_policy_value(&text, policy, key);
        TRY(policy_gives(policy, key)
                ? json_set_text(values, policy_key_name(key), buffer_text(&text))
                : 0);
    }
    return json_object_set(row, "policy", values) < 0 ? -ENOMEM : 0;
}

static int send_rule(struct request *request, const struct rule *rule)
{
    AUTO_JSON *row = json_object();
    TRY(json_set_bytes(row, "path", rule->scope.path));
    TRY(rule->scope.glob.size ? json_set_bytes(row, "match", rule->scope.glob) : 0);
    TRY(set_policy(row, &rule->policy));
    return request_row(request, row);
}

/* Those that bear on the path or on anything below it. */
static int send_rules(struct request *request, const struct rules *rules, const struct scope *asked)
{
    for (const struct rule *rule = rules->items; rule < rules->items + rules->count; rule++) {
        bool bears = path_within(asked->path, rule->scope.path) ||
                     path_within(rule->scope.path, asked->path);
        if (bears && rule->policy.given &&
            (!asked->glob.size || slice_equal(asked->glob, rule->scope.glob)))
            TRY(send_rule(request, rule));
    }
    struct ruling ruling = rules_for(rules, asked->path);
    TRY(json_set_bytes(request->done, "path", asked->path));
    return set_policy(request->done, &ruling.policy);
}

static int store_rule(struct request *request, const struct scope *scope, struct slice words,
                      struct rules *rules)
{
    const struct rule *rule = NULL;
    keeper_expect_rule(request->mount->keeper);
    AUTO_EDIT edit;
    TRY(volume_edit(request->volume, &edit, MAIN_LINE, OP_POLICY, &request->caller));
    TRY(rules_load(&edit.reader, rules, &request->error));
    TRY(rules_amend(rules, scope, words, &rule, &request->error));
    TRY(edit_rule(&edit, rule));
    return edit_commit(&edit, NO_DATA);
}

static int read_target_and_rules(struct request *request, struct target *target,
                                 struct rules *rules)
{
    AUTO_READER reader;
    store_begin(request->mount->store, &reader);
    TRY(target_resolve_present(request, &reader, target));
    return rules_load(&reader, rules, &request->error);
}

static int serve_policy(struct request *request)
{
    TRY(request_require_owner(request, "see or set its policies"));
    AUTO_TARGET target = {0};
    AUTO_RULES rules = {0};
    AUTO_BUFFER glob = {0};
    AUTO_BUFFER words = {0};
    TRY(read_target_and_rules(request, &target, &rules));
    TRY(json_get_bytes(request->body, "match", &glob) == -EINVAL ? -EINVAL : 0);
    struct scope scope = {buffer_slice(&target.path), buffer_slice(&glob)};
    if (json_get_bytes(request->body, "set", &words) < 0)
        return send_rules(request, &rules, &scope);
    if (path_within(scope.path, slice_text(SPECIAL_NAME)))
        return error_set(&request->error, -EINVAL,
                         "no file has its path in " SPECIAL_NAME
                         "; a rule for a path outside it holds in the clones too");
    if (!json_get_flag(request->body, "dry-run")) {
        TRY(store_rule(request, &scope, buffer_slice(&words), &rules));
        TRY(store_sync(request->mount->store));
        return send_rules(request, &rules, &scope);
    }
    const struct rule *rule = NULL;
    TRY(rules_amend(&rules, &scope, buffer_slice(&words), &rule, &request->error));
    struct pruning pruning = keeper_pruning(request->mount->keeper);
    pruning.rules = &rules;
    pruning.path = scope.path;
    return serve_pruning(request, &pruning);
}

static int find_snapshot(struct request *request, struct reader *reader, const char *text,
                         struct snapshot_times *times)
{
    struct view present = view_of(reader, MAIN_LINE, PRESENT);
    struct moment moment;
    struct snapshot snapshot;
    int result = text && moment_parse(slice_text(text), &moment) == 0 ? 0 : -ENOENT;
    if (result == 0)
        result = moment.kind == MOMENT_TIME
                     ? snapshot_by_time(present, moment.time, &snapshot)
                     : snapshot_by_name(present, slice_text(text), &snapshot);
    if (result == -ENOENT)
        return error_set(&request->error, result,
                         "there is no snapshot '%.300s'; 'yore snapshot --list' shows them",
                         text ?: "");
    return result < 0 ? result : array_push(times, snapshot.time);
}

static int set_space(json_t *object, const struct space *space)
{
    TRY(json_set_bytes(object, "path", slice_text(space->path)));
    TRY(json_set_number(object, "live_bytes", (int64_t)space->live));
    TRY(json_set_number(object, "history_bytes", (int64_t)space->history));
    return json_set_number(object, "reclaimable_bytes", (int64_t)space->reclaimable);
}

static int measure_snapshots(struct request *request, const struct pruning *pruning,
                             struct reader *reader)
{
    struct snapshot_space space;
    TRY(snapshot_space_find(pruning, reader, &space));
    TRY(json_set_number(request->done, "snapshots_freed_bytes", (int64_t)space.freed));
    return json_set_number(request->done, "snapshots_exclusive_bytes", (int64_t)space.exclusive);
}

static int measure(struct request *request, struct target *target, struct spaces *spaces)
{
    struct pruning pruning = keeper_pruning(request->mount->keeper);
    AUTO_READER reader;
    store_begin(request->mount->store, &reader);
    AUTO_RULES rules = {0};
    AUTO_ARRAY struct snapshot_times times = {0};
    const json_t *names = json_object_get(request->body, "snapshots");
    bool is_directory = false;
    TRY(target_resolve_present(request, &reader, target));
    TRY(target_require_past(request, &reader, target, &is_directory));
    TRY(rules_load(&reader, &rules, &request->error));
    for (size_t i = 0; i < json_array_size(names); i++)
        TRY(find_snapshot(request, &reader, json_string_value(json_array_get(names, i)), &times));

    pruning.path = buffer_slice(&target->path);
    pruning.rules = &rules;
    pruning.disregarded = times;
    pruning.progress = request_progress(request);
    TRY(spaces_find(&pruning, &reader, (size_t)json_get_number(request->body, "depth"), spaces));
    return times.count ? measure_snapshots(request, &pruning, &reader) : 0;
}

static int serve_du(struct request *request)
{
    TRY(request_require_owner(request, "measure its history"));
    AUTO_TARGET target = {0};
    AUTO_SPACES spaces = {0};
    struct store_usage usage;
    TRY(measure(request, &target, &spaces));
    for (size_t i = 0; i < spaces.rows.count; i++) {
        AUTO_JSON *row = json_object();
        TRY(set_space(row, &spaces.rows.items[i]));
        TRY(request_row(request, row));
    }
    spaces.total.path = (char *)buffer_text(&target.path);
    TRY(set_space(request->done, &spaces.total));
    TRY(store_measure(request->mount->store, &usage));
    TRY(json_set_number(request->done, "store_bytes", (int64_t)usage.store_bytes));
    return json_set_number(request->done, "index_bytes", (int64_t)usage.index_bytes);
}

static int add_warning(json_t *status, const char *state)
{
    AUTO_BUFFER text = {0};
    put_format(&text,
               "the disk is %s; 'yore du' shows what takes the space, and 'yore prune "
               "--before' or 'yore policy' frees it",
               state);
    json_t *warning = json_pack("{s:s}", "text", buffer_text(&text));
    return json_array_append_new(json_object_get(status, "warnings"), warning) < 0 ? -ENOMEM : 0;
}

static int add_status(struct request *request, json_t *status)
{
    struct room_report room;
    TRY(store_room(request->mount->store, &room));
    if (room.disk == 0)
        return 0;
    bool full = room.writable < MIB;
    bool low = room.writable < min_u64(room.disk / WARNING_DIVISOR, WARNING_LIMIT);
    TRY(json_set_number(status, "writable_bytes", (int64_t)room.writable));
    TRY(json_set_number(status, "reserve_bytes", (int64_t)room.reserve));
    TRY(json_set_text(status, "disk", full ? "full" : low ? "low" : "ok"));
    TRY(status_add_line(status, "Reserve", "%.1f MiB of the disk, for removing and pruning",
                        (double)room.reserve / (double)MIB));
    if (full)
        return add_warning(status, "full, and writes fail");
    return low ? add_warning(status, "running low on space") : 0;
}

static int open_keeper(struct mount *mount, struct error *error)
{
    return keeper_open(mount, &mount->keeper);
}

static int start(struct mount *mount, struct error *error)
{
    int result = mount->volume.options.read_only ? 0 : keeper_start(mount->keeper);
    return result < 0 ? error_system(error, result, "cannot start applying policies") : 0;
}

static void stop(struct mount *mount)
{
    keeper_stop(mount->keeper);
}

static int close_keeper(struct mount *mount, struct error *error)
{
    keeper_free(TAKE(mount->keeper));
    return 0;
}

const struct feature feature_retention = {
    .requests = (const struct request_type[]){{"policy", serve_policy},
                                              {"prune", serve_prune},
                                              {"purge", serve_purge},
                                              {"du", serve_du},
                                              {0}},
    .open = open_keeper,
    .start = start,
    .stop = stop,
    .close = close_keeper,
    .status = add_status,
};
