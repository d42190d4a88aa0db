#include <sys/stat.h>

#include "history/log.h"
#include "mount/target.h"

static int send_row(void *context, const struct log_row *row)
{
    struct request *request = context;
    const struct change *change = row->change;
    uint32_t mode = row->inode->mode;
    AUTO_JSON *object = json_object();
    TRY(json_set_moment(object, "moment", change->number));
    TRY(json_set_number(object, "time_ns", change->time));
    TRY(json_set_text(object, "op", op_name(row->op)));
    TRY(json_set_bytes(object, "path", row->path.size ? row->path : slice_text(".")));
    TRY(row->from.size ? json_set_bytes(object, "from", row->from) : 0);
    TRY(json_set_text(object, "type",
                      S_ISREG(mode)   ? "file"
                      : S_ISDIR(mode) ? "directory"
                      : S_ISLNK(mode) ? "symlink"
                                      : "special"));
    TRY(json_set_number(object, "size", (int64_t)row->inode->size));
    TRY(json_set_number(object, "uid", change->actor.uid));
    TRY(json_set_number(object, "pid", change->actor.pid));
    const char *program = change->actor.program;
    TRY(json_set_bytes(object, "program", slice_of(program, strnlen(program, PROGRAM_SIZE))));
    if (change->length && json_get_flag(request->body, "writes")) {
        TRY(json_set_number(object, "offset", (int64_t)change->offset));
        TRY(json_set_number(object, "length", (int64_t)change->length));
    }
    return request_row(request, object);
}

static int serve_log(struct request *request)
{
    AUTO_READER reader;
    store_begin(request->mount->store, &reader);
    AUTO_TARGET target = {0};
    TRY(target_resolve(request, &reader, &target));
    struct view since = {0};
    TRY(target_moment(request, &reader, &target, "since", &since));
    const struct log_query query = {&request->caller,
                                    buffer_slice(&target.path),
                                    since.moment,
                                    PRESENT,
                                    json_get_flag(request->body, "writes"),
                                    send_row,
                                    .context = request};
    return history_log(view_of(&reader, target.line, target.moment), &query);
}

const struct feature feature_find = {
    .requests = (const struct request_type[]){{"log", serve_log}, {0}},
};
