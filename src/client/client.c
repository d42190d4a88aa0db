#include "client/client.h"

#include <stdio.h>
#include <sys/socket.h>
#include <sys/un.h>

#include "client/locate.h"
#include "mount/protocol.h"

#define ERRNO_LIMIT 4096

struct client {
    struct location location;
    pid_t daemon;
    FILE *stream; /* owns the socket, and buffers only what is read from it */
    char *line;
    size_t line_capacity;
    json_t *message;
};

void client_close(struct client **client)
{
    struct client *closing = TAKE(*client);
    if (!closing)
        return;
    if (closing->stream)
        fclose(closing->stream);
    location_free(&closing->location);
    json_decref(closing->message);
    free(closing->line);
    free(closing);
}

static int connect_to(struct slice name, FILE **stream)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    if (name.size >= sizeof address.sun_path)
        return -ENAMETOOLONG;
    slice_copy(address.sun_path + 1, name);
    socklen_t size = (socklen_t)(offsetof(struct sockaddr_un, sun_path) + 1 + name.size);

    AUTO_CLOSE int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    TRY(system_result(fd));
    TRY(system_result(connect(fd, (const struct sockaddr *)&address, size)));
    *stream = fdopen(fd, "r");
    if (!*stream)
        return last_error();
    fd = -1;
    return 0;
}

/* An abstract name has no permissions: once it is free, anybody can listen on it. */
static int check_peer(struct client *client, struct error *error)
{
    struct ucred peer;
    socklen_t size = sizeof peer;
    if (getsockopt(fileno(client->stream), SOL_SOCKET, SO_PEERCRED, &peer, &size) < 0)
        return error_system(error, last_error(), "cannot tell who serves the mount");
    if (peer.uid != client->location.owner)
        return error_set(error, -EPERM,
                         "the mount belongs to user %u, but user %u answers on its socket; "
                         "unmount it with 'fusermount3 -u' and mount it again",
                         client->location.owner, peer.uid);
    client->daemon = peer.pid;
    return 0;
}

int client_open(const char *path, struct client **client, struct error *error)
{
    AUTO_CLIENT *opened = calloc(1, sizeof *opened);
    if (!opened)
        return -ENOMEM;
    TRY(locate(path, &opened->location, error));
    int result = connect_to(buffer_slice(&opened->location.socket), &opened->stream);
    if (result == -ECONNREFUSED)
        return error_set(error, result,
                         "the daemon of '%s' does not answer; unless it is stopping, run this in "
                         "its network namespace",
                         path);
    if (result < 0)
        return error_system(error, result, "cannot reach the daemon of '%s'", path);
    TRY(check_peer(opened, error));
    *client = TAKE(opened);
    return 0;
}

pid_t client_daemon(const struct client *client)
{
    return client->daemon;
}

static int send_all(int fd, struct slice bytes)
{
    while (bytes.size) {
        ssize_t sent = send(fd, bytes.data, bytes.size, MSG_NOSIGNAL);
        if (sent < 0 && errno != EINTR)
            return last_error();
        bytes = slice_after(bytes, sent > 0 ? (size_t)sent : 0);
    }
    return 0;
}

int client_send(struct client *client, json_t *request, struct error *error)
{
    if (json_object_set(request, "place", client->location.place) < 0)
        return -ENOMEM;
    TRY(json_set_bytes(request, "path", buffer_slice(&client->location.rest)));
    AUTO_BUFFER line = {0};
    TRY(put_json_line(&line, request));
    if (line.size > PROTOCOL_REQUEST_LIMIT)
        return error_set(error, -E2BIG, "the request is too long; give a shorter path");

    int result = send_all(fileno(client->stream), buffer_slice(&line));
    /* A daemon that hung up early may have said why, which client_receive will find. */
    if (result < 0 && result != -EPIPE)
        return error_system(error, result, "cannot send the request to the daemon");
    return 0;
}

static int read_refusal(const json_t *message, struct error *error)
{
    AUTO_BUFFER text = {0};
    if (json_get_bytes(message, "error", &text) < 0)
        return error_set(error, -EPROTO,
                         "the daemon's reply makes no sense; use the version of yore that mounted "
                         "this volume");
    int64_t number = json_get_number(message, "errno");
    int code = number > 0 && number < ERRNO_LIMIT ? (int)-number : -EIO;
    return error_set(error, code, "%s", buffer_text(&text));
}

int client_receive(struct client *client, json_t **reply, struct error *error)
{
    ssize_t length = getline(&client->line, &client->line_capacity, client->stream);
    if (length <= 0 || client->line[length - 1] != '\n')
        return error_set(error, -ECONNRESET,
                         "the daemon hung up before it had answered; see 'yore status'");
    json_decref(client->message);
    client->message = json_loadb(client->line, (size_t)length, JSON_ALLOW_NUL, NULL);

    json_t *row = json_object_get(client->message, "row");
    *reply = row ? row : json_object_get(client->message, "done");
    if (!json_is_object(*reply))
        return read_refusal(client->message, error);
    return row ? 1 : 0;
}

int client_finish(struct client *client, json_t **done, struct error *error)
{
    json_t *reply = NULL;
    for (int more = 1; more;) {
        more = client_receive(client, &reply, error);
        TRY(more);
    }
    if (done)
        *done = json_incref(reply);
    return 0;
}
