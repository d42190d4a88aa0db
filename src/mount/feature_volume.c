/* The requests "status" and "unmount". */
#include <stdarg.h>
#include <stdio.h>

#include "mount/request.h"
#include "store/timeline.h"
#include "volume/machines.h"

static int append_text(json_t *status, const char *list, const char *label, const char *text)
{
    AUTO_JSON *item = json_object();
    TRY(label ? json_set_text(item, "label", label) : 0);
    TRY(json_set_bytes(item, "text", slice_text(text)));
    return json_array_append(json_object_get(status, list), item) < 0 ? -ENOMEM : 0;
}

int status_add_problem(json_t *status, const char *format, ...)
{
    struct error problem;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(problem.text, sizeof problem.text, format, arguments);
    va_end(arguments);
    return append_text(status, "problems", NULL, problem.text);
}

int status_add_line(json_t *status, const char *label, const char *format, ...)
{
    struct error line;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(line.text, sizeof line.text, format, arguments);
    va_end(arguments);
    return append_text(status, "lines", label, line.text);
}

static int add_warning(void *status, const char *text)
{
    return append_text(status, "warnings", NULL, text);
}

static int add_failure(struct store *store, json_t *status)
{
    int failure = store_failure(store);
    if (!failure)
        return 0;
    return status_add_problem(status,
                              "writing to the store failed (%s), so the volume is read-only; "
                              "check the disk, then mount it again",
                              strerror(-failure));
}

/* Changes that are still arriving from another machine are not yet part of the present. */
static int find_newest(struct reader *reader, struct stub *newest)
{
    for (uint64_t moment = PRESENT;; moment = newest->number - 1) {
        struct arrival arrival;
        TRY(timeline_stub(reader, moment, newest));
        int result =
            newest->line == MAIN_LINE ? -ENOENT : arrival_of(reader, newest->line, &arrival);
        if (result < 0)
            return or_absent(result);
    }
}

static int serve_status(struct request *request)
{
    struct mount *mount = request->mount;
    json_t *status = request->done;
    uint64_t durable = store_durable(mount->store);
    AUTO_READER reader;
    store_begin(mount->store, &reader);
    struct stub head;
    struct store_usage usage;
    TRY(find_newest(&reader, &head));
    TRY(store_measure(mount->store, &usage));

    TRY(json_set_number(status, "pid", getpid()));
    TRY(json_set_bytes(status, "store", buffer_slice(&mount->store_path)));
    TRY(json_set_bytes(status, "mountpoint", buffer_slice(&mount->mountpoint)));
    TRY(json_set_bytes(status, "separator", slice_of(&mount->volume.options.separator, 1)));
    TRY(json_set_moment(status, "moment", head.number));
    TRY(json_set_number(status, "time_ns", head.time));
    TRY(json_set_moment(status, "durable", durable));
    TRY(json_set_number(status, "store_bytes", (int64_t)usage.store_bytes));
    TRY(json_set_number(status, "index_bytes", (int64_t)usage.index_bytes));
    TRY(json_set_number(status, "free_bytes",
                        (int64_t)(usage.disk.f_bavail * usage.disk.f_frsize)));
    TRY(json_set_flag(status, "read_only",
                      mount->volume.options.read_only || store_failure(mount->store)));
    if (json_object_set_new(status, "problems", json_array()) < 0 ||
        json_object_set_new(status, "warnings", json_array()) < 0 ||
        json_object_set_new(status, "lines", json_array()) < 0)
        return -ENOMEM;
    TRY(add_failure(mount->store, status));
    if (volume_is_owner(request->volume, &request->caller)) /* they may name files */
        TRY(warnings_each(&mount->warnings, add_warning, status));
    return features_status(request, status);
}

/* The client unmounts, because only it can tell its user why that failed. */
static int serve_unmount(struct request *request)
{
    TRY(request_require_owner(request, "unmount it"));
    AUTO_JSON *row = json_object();
    TRY(json_set_bytes(row, "mountpoint", buffer_slice(&request->mount->mountpoint)));
    volume_write_back(request->volume);
    return control_await_end(request, row);
}

const struct feature feature_volume = {
    .requests =
        (const struct request_type[]){{"status", serve_status}, {"unmount", serve_unmount}, {0}},
};
