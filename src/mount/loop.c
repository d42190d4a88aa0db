#include "mount/loop.h"

#include <fuse_lowlevel.h>
#include <linux/fuse.h>
#include <poll.h>
#include <sched.h>
#include <stdatomic.h>
#include <sys/eventfd.h>

#include "base/bytes.h"
#include "base/clock.h"
#include "base/error.h"

#define SERVER_LIMIT 32
#define BUFFER_SIZE (TRANSFER_LIMIT + 4 * KIB)
#define POLL_SPAN (100 * MICROSECOND)
#define CROWDED_YIELD (500 * MICROSECOND)
#define CROWDED_SPAN (20 * MILLISECOND)
#define WATCH_TICK (2 * MILLISECOND)
#define QUIET_TICKS 10 /* after so many without a request the watcher sleeps */
#define LARGE_READ 65536
#define CACHED_READ_SPAN (150 * MICROSECOND) /* and a nanosecond for each byte */

struct server {
    struct loop *loop;
    pthread_t thread;
    void *buffer;
    _Atomic uint64_t turn; /* odd while it serves a request */
};

struct loop {
    struct fuse_session *fuse;
    int device;
    int ended;
    int stop;
    int cores;
    _Atomic int64_t crowded_until;
    _Atomic bool reads_are_slow; /* the last one took longer than one from memory would */
    _Atomic bool stopping;
    _Atomic(struct server *) leader;
    _Atomic bool dozing; /* the watcher waits for the leader to wake it */

    pthread_mutex_t lock;
    pthread_cond_t watcher_wake;
    pthread_cond_t spare_wake;
    bool watched;
    size_t spare_count;
    size_t count;
    struct server servers[SERVER_LIMIT];
};

static void *run_server(void *context);

/* Under the lock. */
static int add_server(struct loop *loop)
{
    if (loop->count == SERVER_LIMIT || loop->stopping)
        return -EAGAIN;
    struct server *server = &loop->servers[loop->count];
    *server = (struct server){.loop = loop, .buffer = malloc(BUFFER_SIZE)};
    int code = server->buffer ? pthread_create(&server->thread, NULL, run_server, server) : ENOMEM;
    if (code)
        free(server->buffer);
    else
        loop->count++;
    return -code;
}

/* Under the lock. Returns when there is no leader, or it has been stuck for a tick. */
static void watch_leader(struct loop *loop)
{
    uint64_t seen = 0;
    for (unsigned quiet = 0; loop->leader && !loop->stopping;) {
        loop->dozing = quiet >= QUIET_TICKS;
        uint64_t turn = loop->leader->turn;
        if (turn == seen && turn % 2)
            break;
        quiet = turn == seen ? quiet + 1 : 0;
        seen = turn;
        if (loop->dozing && quiet) {
            pthread_cond_wait(&loop->watcher_wake, &loop->lock);
            quiet = 0;
        } else if (clock_wait_until(&loop->watcher_wake, &loop->lock,
                                    clock_steady() + WATCH_TICK)) {
            seen = 0;
        }
    }
    loop->dozing = false;
}

static bool take_lead(struct server *server)
{
    struct loop *loop = server->loop;
    LOCKED(&loop->lock);
    while (loop->leader && loop->watched && !loop->stopping) {
        loop->spare_count++;
        pthread_cond_wait(&loop->spare_wake, &loop->lock);
        loop->spare_count--;
    }
    if (loop->leader) {
        loop->watched = true;
        watch_leader(loop);
        loop->watched = false;
    }
    loop->leader = server;
    if (!loop->watched && loop->spare_count)
        pthread_cond_signal(&loop->spare_wake);
    else if (!loop->watched)
        add_server(loop); /* at the limit, whoever finishes first will watch */
    return !loop->stopping;
}

static void wake_watcher(struct server *server, bool resign)
{
    struct loop *loop = server->loop;
    LOCKED(&loop->lock);
    if (resign && loop->leader == server)
        loop->leader = NULL;
    loop->dozing = false;
    pthread_cond_signal(&loop->watcher_wake);
}

/*
 * A thread that has yielded its core waits for its turn, while one that sleeps is run as soon as it
 * is woken. So when other work wants the cores, polling is worse than sleeping.
 */
static bool keep_polling(struct loop *loop, int64_t *deadline)
{
    int64_t now = clock_steady();
    *deadline = *deadline ? *deadline : now + POLL_SPAN;
    if (now >= *deadline || now < loop->crowded_until || loop->cores == 1)
        return false;
    sched_yield();
    int64_t later = clock_steady();
    if (later - now > CROWDED_YIELD)
        loop->crowded_until = later + CROWDED_SPAN;
    return true;
}

/* The size of the next request, or 0 when there will be no more. */
static size_t receive(struct server *server)
{
    struct loop *loop = server->loop;
    for (int64_t deadline = 0; !loop->stopping;) {
        ssize_t size = read(loop->device, server->buffer, BUFFER_SIZE);
        if (size > 0)
            return (size_t)size;
        if (size == 0 || (errno != EAGAIN && errno != EINTR && errno != ENOENT))
            break;
        if (keep_polling(loop, &deadline))
            continue;
        struct pollfd events[] = {{loop->device, POLLIN, 0}, {loop->stop, POLLIN, 0}};
        poll(events, COUNT_OF(events), -1);
    }
    eventfd_write(loop->ended, 1);
    return 0;
}

/* 0 for any other request. */
static int64_t read_size(const struct fuse_in_header *request)
{
    return request->opcode == FUSE_READ ? ((const struct fuse_read_in *)(request + 1))->size : 0;
}

/* With two cores, the reader and the leader fill both. */
static bool is_slow(const struct loop *loop, const struct fuse_in_header *request)
{
    if (request->opcode == FUSE_READ)
        return loop->reads_are_slow || (loop->cores > 2 && read_size(request) > LARGE_READ);
    return request->opcode == FUSE_FSYNC || request->opcode == FUSE_FSYNCDIR;
}

static void serve(struct server *server, size_t size)
{
    struct loop *loop = server->loop;
    bool slow = is_slow(loop, server->buffer);
    if (slow || loop->dozing)
        wake_watcher(server, slow);
    int64_t bytes = read_size(server->buffer);
    int64_t start = bytes ? clock_steady() : 0;
    fuse_session_process_buf(loop->fuse, &(struct fuse_buf){.size = size, .mem = server->buffer});
    if (bytes)
        loop->reads_are_slow = clock_steady() - start > CACHED_READ_SPAN + bytes;
}

static void *run_server(void *context)
{
    struct server *server = context;
    struct loop *loop = server->loop;
    pthread_setname_np(pthread_self(), "yore-serve");
    while (loop->leader == server || take_lead(server)) {
        size_t size = receive(server);
        if (size == 0)
            break;
        server->turn++;
        serve(server, size);
        server->turn++;
    }
    return NULL;
}

static int start(struct loop *loop)
{
    cpu_set_t processors;
    loop->cores =
        sched_getaffinity(0, sizeof processors, &processors) == 0 ? CPU_COUNT(&processors) : 2;
    TRY(system_result(loop->stop));
    TRY(system_result(fcntl(loop->device, F_SETFL, O_NONBLOCK)));
    LOCKED(&loop->lock);
    return add_server(loop);
}

int loop_start(struct fuse_session *fuse, int ended, struct loop **loop)
{
    *loop = malloc(sizeof **loop);
    if (!*loop)
        return -ENOMEM;
    **loop = (struct loop){
        .fuse = fuse,
        .device = fuse_session_fd(fuse),
        .ended = ended,
        .stop = eventfd(0, EFD_CLOEXEC),
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .watcher_wake = PTHREAD_COND_INITIALIZER,
        .spare_wake = PTHREAD_COND_INITIALIZER,
    };
    return start(*loop);
}

void loop_stop(struct loop *loop)
{
    if (!loop)
        return;
    pthread_mutex_lock(&loop->lock);
    loop->stopping = true;
    pthread_cond_broadcast(&loop->watcher_wake);
    pthread_cond_broadcast(&loop->spare_wake);
    pthread_mutex_unlock(&loop->lock);
    eventfd_write(loop->stop, 1);
    for (size_t i = 0; i < loop->count; i++) {
        pthread_join(loop->servers[i].thread, NULL);
        free(loop->servers[i].buffer);
    }
    cleanup_descriptor(&loop->stop);
    free(loop);
}
