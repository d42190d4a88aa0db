#include "mount/control.h"

#include <inttypes.h>
#include <poll.h>
#include <stdio.h>
#include <sys/eventfd.h>
#include <sys/random.h>
#include <sys/socket.h>
#include <sys/un.h>

#include "mount/request.h"

/* Other users share the first limit, so they can never crowd the owner out. */
#define GUEST_LIMIT 64
#define USER_LIMIT 8
#define OWNER_LIMIT 256
#define RETRY_DELAY (100 * MILLISECOND)

struct connection {
    struct control *control;
    struct request request;
    pthread_t thread;
    bool waiting;  /* for the daemon's end */
    bool finished; /* its thread can be joined */
};

struct control {
    struct mount *mount;
    char name[40];
    int listener;
    int stopping; /* eventfds, which stay readable once they are */
    int ended;
    int result;
    struct error error;
    struct worker acceptor;
    pthread_mutex_t lock;
    pthread_cond_t changed;
    struct ARRAY(struct connection *) connections;
};

int control_open(struct mount *mount)
{
    struct control *control = mount->control = malloc(sizeof *control);
    if (!control)
        return -ENOMEM;
    *control = (struct control){
        .mount = mount,
        .listener = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0),
        .stopping = eventfd(0, EFD_CLOEXEC),
        .ended = eventfd(0, EFD_CLOEXEC),
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .changed = PTHREAD_COND_INITIALIZER,
    };
    if (control->listener < 0 || control->stopping < 0 || control->ended < 0)
        return last_error();
    uint64_t random[2];
    TRY(system_result(getrandom(random, sizeof random, 0)));
    size_t size = (size_t)snprintf(control->name, sizeof control->name,
                                   "yore/%016" PRIx64 "%016" PRIx64, random[0], random[1]);
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    memcpy(address.sun_path + 1, control->name, size);
    TRY(system_result(bind(control->listener, (const struct sockaddr *)&address,
                           (socklen_t)(offsetof(struct sockaddr_un, sun_path) + 1 + size))));
    return system_result(listen(control->listener, SOMAXCONN));
}

int control_address(const struct control *control, const struct place *place, struct buffer *value)
{
    AUTO_JSON *address =
        json_pack("{s:s, s:i, s:I, s:[I,I,I]}", "socket", control->name, "pid", getpid(), "owner",
                  (json_int_t)control->mount->volume.owner, "place", (json_int_t)place->line,
                  (json_int_t)place->ino, (json_int_t)place->moment);
    return address ? put_json_line(value, address) : -ENOMEM;
}

static void mark(struct connection *connection, bool *flag)
{
    LOCKED(&connection->control->lock);
    *flag = true;
    pthread_cond_broadcast(&connection->control->changed);
}

static void *run_connection(void *context)
{
    struct connection *connection = context;
    pthread_setname_np(pthread_self(), "yore-control");
    request_serve(&connection->request);
    close(connection->request.socket);
    mark(connection, &connection->finished);
    return NULL;
}

/* Under the lock. */
static void reap(struct control *control)
{
    for (size_t i = control->connections.count; i-- > 0;) {
        struct connection **slot = &control->connections.items[i];
        if ((*slot)->finished) {
            pthread_join((*slot)->thread, NULL);
            free(*slot);
            *slot = control->connections.items[--control->connections.count];
        }
    }
}

/* Under the lock. */
static int admit(const struct control *control, const struct caller *caller)
{
    const struct volume *volume = &control->mount->volume;
    size_t guests = 0;
    size_t own = 0;
    for (size_t i = 0; i < control->connections.count; i++) {
        const struct request *other = &control->connections.items[i]->request;
        guests += !volume_is_owner(volume, &(struct caller){.actor.uid = other->peer.uid});
        own += other->peer.uid == caller->actor.uid;
    }
    if (volume_is_owner(volume, caller))
        return own < OWNER_LIMIT ? 0 : -EAGAIN;
    if (!volume->options.shared)
        return -EACCES;
    return guests < GUEST_LIMIT && own < USER_LIMIT ? 0 : -EAGAIN;
}

static int take_on(struct control *control, const struct request *request)
{
    LOCKED(&control->lock);
    reap(control);
    TRY(admit(control, &(struct caller){.actor.uid = request->peer.uid}));
    struct connection *connection = malloc(sizeof *connection);
    if (!connection || array_push(&control->connections, connection) < 0) {
        free(connection);
        return -ENOMEM;
    }
    *connection = (struct connection){control, .request = *request};
    int code = pthread_create(&connection->thread, NULL, run_connection, connection);
    if (code)
        free(control->connections.items[--control->connections.count]);
    return -code;
}

static void run_acceptor(void *context)
{
    struct control *control = context;
    struct pollfd events[] = {{control->listener, POLLIN, 0}, {control->stopping, POLLIN, 0}};
    while (poll(events, COUNT_OF(events), -1) < 0 || !events[1].revents) {
        struct request request = {.mount = control->mount,
                                  .volume = &control->mount->volume,
                                  .stopping = control->stopping};
        request.socket = accept4(control->listener, NULL, NULL, SOCK_CLOEXEC | SOCK_NONBLOCK);
        if (request.socket < 0) {
            worker_sleep(&control->acceptor, errno == EAGAIN ? 0 : RETRY_DELAY);
            continue;
        }
        socklen_t size = sizeof request.peer;
        int result = system_result(
            getsockopt(request.socket, SOL_SOCKET, SO_PEERCRED, &request.peer, &size));
        if (result == 0)
            result = take_on(control, &request);
        if (result < 0) {
            request_refuse(&request, result);
            close(request.socket);
        }
    }
}

int control_start(struct control *control)
{
    return worker_start(&control->acceptor, "yore-accept", run_acceptor, control);
}

void control_stop(struct control *control)
{
    if (!control)
        return;
    eventfd_write(control->stopping, 1);
    worker_stop(&control->acceptor);
}

static void wait_for_connections(struct control *control, bool waiting_too)
{
    LOCKED(&control->lock);
    for (;;) {
        reap(control);
        bool busy = false;
        for (size_t i = 0; i < control->connections.count; i++)
            busy |= waiting_too || !control->connections.items[i]->waiting;
        if (!busy)
            return;
        pthread_cond_wait(&control->changed, &control->lock);
    }
}

void control_drain(struct control *control)
{
    if (control)
        wait_for_connections(control, false);
}

void control_close(struct control *control, int result, const struct error *error)
{
    if (!control)
        return;
    pthread_mutex_lock(&control->lock);
    control->result = result;
    control->error = *error;
    pthread_mutex_unlock(&control->lock);
    eventfd_write(control->ended, 1);
    wait_for_connections(control, true);
    cleanup_descriptor(&control->listener);
    cleanup_descriptor(&control->stopping);
    cleanup_descriptor(&control->ended);
    free(control->connections.items);
    free(control);
}

int control_await_end(struct request *request, json_t *row)
{
    struct connection *connection =
        (struct connection *)((char *)request - offsetof(struct connection, request));
    struct control *control = connection->control;
    mark(connection, &connection->waiting);
    TRY(request_row(request, row));
    TRY(request_flush(request));
    struct pollfd events[] = {{control->ended, POLLIN, 0}, {request->socket, 0, 0}};
    TRY(system_result(TEMP_FAILURE_RETRY(poll(events, COUNT_OF(events), -1))));
    if (!events[0].revents)
        return -ECANCELED;
    LOCKED(&control->lock);
    request->error = control->error;
    return control->result;
}
