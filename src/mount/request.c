#include "mount/request.h"

#include <inttypes.h>
#include <poll.h>
#include <stdio.h>
#include <sys/eventfd.h>

#include "mount/protocol.h"

#define READ_PATIENCE (10 * SECOND)
#define PROGRESS_DELAY (50 * MILLISECOND)
#define BATCH_SIZE (32 * KIB)

/* Waits for `events` on `fd`, for at most `milliseconds` unless that is negative. */
static int await(const struct request *request, int fd, short events, int milliseconds)
{
    struct pollfd all[] = {
        {fd, events, 0}, {request->socket, 0, 0}, {request->stopping, POLLIN, 0}};
    TRY(system_result(TEMP_FAILURE_RETRY(poll(all, COUNT_OF(all), milliseconds))));
    if (all[1].revents || all[2].revents)
        return -ECANCELED;
    return all[0].revents ? 0 : -ETIMEDOUT;
}

int request_check_wanted(const struct request *request)
{
    return await(request, -1, 0, 0) == -ECANCELED ? -ECANCELED : 0;
}

int request_flush(struct request *request)
{
    struct slice rest = buffer_slice(&request->unsent);
    buffer_clear(&request->unsent);
    while (rest.size) {
        ssize_t sent = send(request->socket, rest.data, rest.size, MSG_NOSIGNAL);
        if (sent >= 0)
            rest = slice_after(rest, (size_t)sent);
        else
            TRY(errno == EAGAIN ? await(request, request->socket, POLLOUT, -1) : -ECANCELED);
    }
    return 0;
}

static int put_message(struct request *request, const char *key, json_t *value)
{
    AUTO_JSON *message = json_pack("{s:O}", key, value);
    return message ? put_json_line(&request->unsent, message) : -ENOMEM;
}

int request_row(struct request *request, json_t *row)
{
    request->has_rows = true;
    TRY(put_message(request, "row", row));
    if (request->unsent.size < BATCH_SIZE)
        return 0;
    TRY(request_flush(request));
    return request_check_wanted(request);
}

static int send_progress(void *context, const char *stage, uint64_t done, uint64_t total)
{
    struct request *request = context;
    int64_t now = clock_steady();
    if (now - request->progressed < PROGRESS_DELAY)
        return 0;
    request->progressed = now;
    int result = await(request, request->socket, POLLOUT, 0);
    if (result < 0 || request->unsent.size > BATCH_SIZE)
        return result == -ETIMEDOUT ? 0 : result;
    AUTO_JSON *row = json_pack("{s:{s:s, s:I, s:I}}", "progress", "stage", stage, "done",
                               (json_int_t)done, "total", (json_int_t)total);
    TRY(put_message(request, "row", row));
    return request_flush(request);
}

struct progress request_progress(struct request *request)
{
    return (struct progress){send_progress, request};
}

int request_await_change(struct request *request, uint64_t seen)
{
    TRY(request_flush(request));
    AUTO_CLOSE int event = eventfd(0, EFD_CLOEXEC);
    TRY(system_result(event));
    struct watch watch = {.event = event};
    store_watch(request->mount->store, &watch, seen);
    int result = await(request, event, POLLIN, -1);
    store_unwatch(request->mount->store, &watch);
    return result;
}

int request_require_owner(struct request *request, const char *act)
{
    if (volume_is_owner(request->volume, &request->caller))
        return 0;
    return error_set(&request->error, -EPERM, "only the volume's owner may %s", act);
}

int json_set_moment(json_t *object, const char *key, uint64_t moment)
{
    char text[24];
    snprintf(text, sizeof text, "r%" PRIu64, moment);
    return json_set_text(object, key, text);
}

static int receive_line(struct request *request, struct buffer *line)
{
    int64_t deadline = clock_steady() + READ_PATIENCE;
    while (line->size == 0 || line->data[line->size - 1] != '\n') {
        uint8_t bytes[4 * KIB];
        ssize_t size = recv(request->socket, bytes, sizeof bytes, 0);
        int64_t left = deadline - clock_steady();
        if (size == 0 || (size < 0 && errno != EAGAIN))
            return -ECANCELED;
        if (left <= 0)
            return -ETIMEDOUT;
        if (size < 0)
            TRY(await(request, request->socket, POLLIN, (int)(left / MILLISECOND)));
        else
            put_bytes(line, slice_of(bytes, (size_t)size));
        TRY(buffer_status(line));
        if (line->size > PROTOCOL_REQUEST_LIMIT)
            return error_set(&request->error, -E2BIG, "the request is longer than %d bytes",
                             PROTOCOL_REQUEST_LIMIT);
    }
    return 0;
}

static int identify(struct request *request, gid_t **groups)
{
    struct caller *caller = &request->caller;
    *caller = (struct caller){.actor.uid = request->peer.uid, .gid = request->peer.gid};
    actor_identify(&caller->actor, request->peer.pid);
    socklen_t size = 0;
    getsockopt(request->socket, SOL_SOCKET, SO_PEERGROUPS, NULL, &size); /* only sets the size */
    *groups = malloc(size + 1);
    if (!*groups)
        return -ENOMEM;
    TRY(system_result(getsockopt(request->socket, SOL_SOCKET, SO_PEERGROUPS, *groups, &size)));
    caller->groups = *groups;
    caller->group_count = size / sizeof(gid_t);
    return 0;
}

static int run_handler(struct request *request, const struct request_type *type)
{
    if (request->has_rows)
        return error_set(&request->error, -EAGAIN,
                         "the index was damaged and has been built anew; run the command again");
    request->error.text[0] = 0;
    json_object_clear(request->done);
    return type->run(request);
}

static int dispatch(struct request *request)
{
    AUTO_BUFFER line = {0};
    AUTO_FREE gid_t *groups = NULL;
    TRY(receive_line(request, &line));
    TRY(identify(request, &groups));
    request->body = json_loadb((const char *)line.data, line.size, 0, NULL);
    const char *command = json_get_text(request->body, "command");
    if (!command)
        return error_set(&request->error, -EINVAL,
                         "the request is not a JSON object with a command");
    const struct request_type *type = features_find_request(command);
    if (!type)
        return error_set(
            &request->error, -ENOSYS,
            "the daemon does not know this command; mount again with this version of yore");
    request->done = json_object();
    return request->done ? HEALING(request->mount->store, run_handler(request, type)) : -ENOMEM;
}

static void reply(struct request *request, int result)
{
    if (result >= 0) {
        put_message(request, "done", request->done);
    } else {
        AUTO_JSON *message = json_pack("{s:i}", "errno", -result);
        if (json_set_bytes(message, "error", slice_text(error_text(&request->error, result))) == 0)
            put_json_line(&request->unsent, message);
    }
    request_flush(request);
    buffer_free(&request->unsent);
}

void request_refuse(struct request *request, int result)
{
    if (result == -EAGAIN)
        error_format(&request->error, 0, "too many commands are running; try again later");
    reply(request, result);
}

void request_serve(struct request *request)
{
    int result = dispatch(request);
    if (result == -ECANCELED && !request->error.text[0])
        error_format(&request->error, 0, "the volume is being unmounted");
    reply(request, result);
    json_decref(request->body);
    json_decref(request->done);
}
