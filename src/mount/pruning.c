#include "mount/pruning.h"

#include <sys/stat.h>

#include "mount/keeper.h"
#include "store/audit.h"
#include "store/lines.h"
#include "sync/position.h"
#include "volume/labels.h"
#include "volume/moment.h"
#include "volume/trail.h"

static int refuse_clone(struct request *request, const struct target *target)
{
    if (target->line == MAIN_LINE)
        return 0;
    return error_set(&request->error, -EINVAL,
                     "this is about the path on the main line and in every clone, so name it "
                     "outside the clone; to be rid of one clone, use 'yore clone --delete'");
}

int target_resolve_present(struct request *request, struct reader *reader, struct target *target)
{
    TRY(target_resolve(request, reader, target));
    if (target->moment != PRESENT)
        return error_set(&request->error, -EINVAL,
                         "this is about all the past of a path, so name it without a moment");
    return refuse_clone(request, target);
}

/* The main line has no key. */
static int set_line(struct request *request, json_t *row, uint64_t line)
{
    if (line == MAIN_LINE)
        return 0;
    AUTO_READER reader;
    store_begin(request->mount->store, &reader);
    AUTO_BUFFER name = {0};
    struct clone clone;
    int result = clone_by_line(view_of(&reader, MAIN_LINE, PRESENT), line, &name, &clone);
    TRY(result == 0 ? json_set_bytes(row, "clone", clone.name) : or_absent(result));
    return json_set_number(row, "line", (int64_t)line);
}

static int send_loss(struct request *request, const struct loss *loss)
{
    AUTO_JSON *row = json_object();
    TRY(json_set_text(row, "kind", "dropped"));
    TRY(json_set_bytes(row, "path", slice_text(loss->path)));
    TRY(set_line(request, row, loss->line));
    TRY(json_set_text(row, "reason", reason_name(loss->reason)));
    TRY(json_set_number(row, "versions", (int64_t)loss->versions));
    TRY(json_set_number(row, "changes", (int64_t)loss->changes));
    TRY(json_set_moment(row, "first", loss->first));
    TRY(json_set_moment(row, "last", loss->last));
    return request_row(request, row);
}

static int send_holder(struct request *request, const struct holder *holder)
{
    static const char *const names[] = {
        [KEEPING_COPY] = "copy", [KEEPING_OPEN] = "open", [KEEPING_PLAIN] = "plain"};
    AUTO_JSON *row = json_object();
    TRY(json_set_text(row, "kind", names[holder->keeping]));
    TRY(json_set_bytes(row, "path", slice_text(holder->path)));
    TRY(set_line(request, row, holder->line));
    TRY(json_set_moment(row, "moment", holder->moment));
    TRY(json_set_flag(row, "current", holder->current));
    return request_row(request, row);
}

static int send_kind(struct request *request, const char *kind)
{
    AUTO_JSON *row = json_object();
    TRY(json_set_text(row, "kind", kind));
    return request_row(request, row);
}

/* What a purge cannot reach. */
static int send_beyond(struct request *request, uint64_t oldest)
{
    struct sync_hold hold;
    AUTO_READER reader;
    store_begin(request->mount->store, &reader);
    TRY(sync_hold(&reader, &hold));

    TRY(hold.linked && oldest && oldest <= hold.base ? send_kind(request, "remote") : 0);
    bool set_aside = faccessat(store_folder(request->mount->store), ASIDE_FOLDER, F_OK, 0) == 0;
    return set_aside ? send_kind(request, "damaged") : 0;
}

static int set_totals(json_t *done, const struct prune_result *result, bool dry_run)
{
    const struct losses *losses = &result->losses;
    const struct {
        const char *key;
        uint64_t number;
    } totals[] = {
        {"versions", losses->versions}, {"changes", losses->changes},
        {"lines", losses->lines},       {"snapshots", losses->snapshots},
        {"held", losses->held},         {"protected", losses->protected},
        {"unerased", losses->unerased}, {"freed_bytes", result->freed},
    };
    TRY(json_set_text(done, "kind", "total"));
    TRY(json_set_flag(done, "dry_run", dry_run));
    for (size_t i = 0; i < COUNT_OF(totals); i++)
        TRY(json_set_number(done, totals[i].key, (int64_t)totals[i].number));
    return 0;
}

int serve_pruning(struct request *request, struct pruning *pruning)
{
    struct prune_options options = {json_get_flag(request->body, "dry-run"), .itemize = true};
    AUTO_PRUNE_RESULT result = {0};
    pruning->progress = request_progress(request);
    TRY(keeper_prune(request->mount->keeper, pruning, &options, &result, &request->error));
    const struct losses *losses = &result.losses;
    for (size_t i = 0; i < losses->paths.count; i++)
        TRY(send_loss(request, &losses->paths.items[i]));
    for (size_t i = 0; i < losses->holders.count; i++)
        TRY(send_holder(request, &losses->holders.items[i]));
    TRY(pruning->purge ? send_beyond(request, losses->oldest) : 0);
    return set_totals(request->done, &result, options.dry_run);
}

/* A time before the volume began is moment 0, before which there is nothing to drop. */
static int read_moment(struct request *request, struct reader *reader, const struct target *target,
                       const char *key, uint64_t *moment)
{
    struct view view = {0};
    struct moment typed;
    const char *text = json_get_text(request->body, key);
    int result = target_moment(request, reader, target, key, &view);
    *moment = result > 0 ? view.moment : 0;
    bool long_ago =
        result == -ENOENT && text && moment_parse(slice_text(text), &typed) == 0 &&
        (typed.kind == MOMENT_AGO || (typed.kind == MOMENT_TIME && typed.time < clock_wall()));
    if (long_ago)
        request->error = (struct error){0};
    return long_ago ? 0 : result;
}

struct past_search {
    struct reader *reader;
    struct slice path;
    bool *is_directory;
};

static int has_past_on(void *context, uint64_t line)
{
    const struct past_search *search = context;
    AUTO_TRAIL trail = {0};
    struct holding last;
    TRY(trail_find(view_of(search->reader, line, PRESENT), search->path, 0, &trail));
    int result = trail_last(&trail, &last);
    if (result < 0)
        return or_absent(result);
    *search->is_directory = S_ISDIR(last.inode.mode);
    return 1;
}

int target_require_past(struct request *request, struct reader *reader, const struct target *target,
                        bool *is_directory)
{
    struct past_search search = {reader, buffer_slice(&target->path), is_directory};
    int found = has_past_on(&search, MAIN_LINE) ?: reader_lines(reader, has_past_on, &search);
    if (found)
        return found < 0 ? found : 0;
    return error_set(&request->error, -ENOENT,
                     "nothing is known to have been at '%.*s'; 'yore log --deleted' lists "
                     "the files that are gone",
                     (int)target->path.size, target->path.data);
}

static int read_prune(struct request *request, struct target *target, struct pruning *pruning)
{
    AUTO_READER reader;
    store_begin(request->mount->store, &reader);
    bool is_directory = false;
    TRY(target_resolve_present(request, &reader, target));
    TRY(target_require_past(request, &reader, target, &is_directory));
    TRY(read_moment(request, &reader, target, "before", &pruning->before));
    TRY(read_moment(request, &reader, target, "from", &pruning->between[0]));
    TRY(read_moment(request, &reader, target, "to", &pruning->between[1]));
    if (pruning->between[0] > pruning->between[1])
        return error_set(&request->error, -EINVAL, "give --between the earlier moment first");
    pruning->path = buffer_slice(&target->path);
    return 0;
}

int serve_prune(struct request *request)
{
    TRY(request_require_owner(request, "prune its history"));
    AUTO_TARGET target = {0};
    struct pruning pruning = keeper_pruning(request->mount->keeper);
    TRY(read_prune(request, &target, &pruning));
    return serve_pruning(request, &pruning);
}

static int read_version(struct request *request, struct reader *reader, const struct target *target,
                        struct pruning *pruning)
{
    struct inode inode;
    TRY(target->ino ? view_inode(view_of(reader, target->line, target->moment), target->ino, &inode)
                    : -ENOENT);
    if (S_ISDIR(inode.mode))
        return error_set(&request->error, -EISDIR,
                         "only a file's versions can be erased one by one; to drop a span of a "
                         "tree, use 'yore prune --between'");
    if (inode.dropped)
        return error_set(&request->error, -ENODATA, "that version has been dropped already");
    pruning->only = (struct only){target->line, target->moment, target->ino};
    return 0;
}

static int read_purge(struct request *request, struct target *target, struct pruning *pruning)
{
    AUTO_READER reader;
    store_begin(request->mount->store, &reader);
    bool is_directory = false;
    TRY(target_resolve(request, &reader, target));
    pruning->purge = true;
    pruning->path = buffer_slice(&target->path);
    if (target->moment != PRESENT)
        return read_version(request, &reader, target, pruning);
    TRY(refuse_clone(request, target));
    TRY(target_require_past(request, &reader, target, &is_directory));
    if (is_directory && !json_get_flag(request->body, "recursive"))
        return error_set(&request->error, -EISDIR,
                         "that is a directory; give -r to erase the past of all below it");
    return 0;
}

int serve_purge(struct request *request)
{
    TRY(request_require_owner(request, "erase its history"));
    AUTO_TARGET target = {0};
    struct pruning pruning = keeper_pruning(request->mount->keeper);
    TRY(read_purge(request, &target, &pruning));
    return serve_pruning(request, &pruning);
}
