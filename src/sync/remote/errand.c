#include "sync/remote/errand.h"

#include <signal.h>
#include <stdio.h>

#include "base/clock.h"
#include "sync/remote/directory.h"

/* With this many threads stuck on a mount, further calls fail at once. */
#define STUCK_LIMIT 16

/* A disk that takes fewer bytes a second than this counts as silent. */
#define SLOWEST_DISK (256 * KIB)

struct directory {
    struct transport transport;
    atomic_uint references;
    atomic_uint stuck;
    atomic_bool swept;
    struct traffic *traffic;
    char *path;
};

/* An errand, with what its thread and its caller share. */
struct run {
    struct errand errand;
    struct directory *directory;
    atomic_uint references;
    int64_t silence;
    _Atomic int64_t deadline;
    int result;
    pthread_mutex_t mutex; /* guards the use of `body` and changes to the flags */
    struct slice body;
    atomic_bool abandoned;
    atomic_bool done;
};

static void release_directory(struct transport *transport)
{
    struct directory *directory = (struct directory *)transport;
    if (--directory->references > 0)
        return;
    traffic_release(directory->traffic);
    free(directory->path);
    free(directory);
}

static void release_run(struct run **variable)
{
    struct run *run = *variable;
    if (!run || --run->references > 0)
        return;
    buffer_free(&run->errand.reply);
    listing_free(&run->errand.page);
    release_directory(&run->directory->transport);
    free(run);
}

int errand_progress_before_sync(struct errand *errand, size_t size)
{
    struct run *run = (struct run *)errand;
    run->deadline = clock_steady() + run->silence + (int64_t)(size / SLOWEST_DISK) * SECOND;
    return run->abandoned ? -ECANCELED : 0;
}

int errand_progress(struct errand *errand)
{
    return errand_progress_before_sync(errand, 0);
}

int errand_admit(struct errand *errand, enum direction direction, size_t wanted)
{
    struct run *run = (struct run *)errand;
    size_t size = min_u64(wanted, traffic_step(run->directory->traffic, direction));
    run->deadline = INT64_MAX; /* this wait is not the disk's fault */
    TRY(traffic_pass(run->directory->traffic, direction, size));
    TRY(errand_progress(errand));
    return (int)size;
}

int errand_copy_body(struct errand *errand, size_t offset, void *data, size_t size)
{
    struct run *run = (struct run *)errand;
    LOCKED(&run->mutex);
    if (run->abandoned)
        return -ECANCELED;
    memcpy(data, run->body.data + offset, size);
    return 0;
}

static void *serve(void *argument)
{
    CLEANUP(release_run) struct run *run = argument;
    run->result = directory_serve(&run->errand);
    LOCKED(&run->mutex);
    if (run->abandoned)
        run->directory->stuck--;
    traffic_signal(run->directory->traffic, &run->done);
    return NULL;
}

static int start(struct run *run, pthread_t *thread)
{
    pthread_attr_t attributes;
    sigset_t all;
    sigfillset(&all);
    pthread_attr_init(&attributes);
    pthread_attr_setsigmask_np(&attributes, &all);
    run->references++;
    int result = -pthread_create(thread, &attributes, serve, run);
    if (result < 0)
        run->references--;
    pthread_attr_destroy(&attributes);
    return result;
}

/* False if the errand is done after all. */
static bool abandon(struct run *run)
{
    LOCKED(&run->mutex);
    if (run->done)
        return false;
    run->abandoned = true;
    run->directory->stuck++;
    return true;
}

static int await(struct run *run, struct error *error)
{
    while (!run->done) {
        int64_t now = clock_steady();
        int64_t deadline = run->deadline;
        if (now >= deadline)
            return error_set(error, -EHOSTUNREACH, "its file system does not answer");
        /* The deadline can also move closer. */
        deadline = deadline - now > run->silence ? now + run->silence : deadline;
        TRY(traffic_wait(run->directory->traffic, deadline, &run->done));
    }
    return 0;
}

static struct run *new_run(struct directory *directory, struct request *request)
{
    struct run *run = malloc(sizeof *run);
    if (!run)
        return NULL;
    directory->references++;
    *run = (struct run){
        .errand = {.path = directory->path, .verb = request->verb, .offset = request->offset},
        .directory = directory,
        .references = 1,
        .silence = request->silence,
        .deadline = clock_steady() + request->silence,
        .mutex = PTHREAD_MUTEX_INITIALIZER,
        .body = request->body,
    };
    struct errand *errand = &run->errand;
    snprintf(errand->name, sizeof errand->name, "%s", request->name);
    snprintf(errand->after, sizeof errand->after, "%s", request->after ? request->after : "");
    errand->size = request->reply ? request->size : request->body.size;
    errand->sweep = request->body.size && !atomic_exchange(&directory->swept, true);
    if (request->reply) { /* lent, to use its memory again */
        errand->reply = *request->reply;
        *request->reply = (struct buffer){0};
    }
    return run;
}

static int collect(struct run *run, struct request *request, struct error *error)
{
    if (request->reply) {
        *request->reply = run->errand.reply;
        run->errand.reply = (struct buffer){0};
    }
    if (request->page) {
        *request->page = run->errand.page;
        run->errand.page = (struct listing){0};
    }
    *error = run->errand.error;
    return run->result;
}

static int attempt(struct transport *transport, struct request *request, struct error *error)
{
    struct directory *directory = (struct directory *)transport;
    if (directory->stuck >= STUCK_LIMIT)
        return error_set(error, -EHOSTUNREACH, "its file system still does not answer");
    CLEANUP(release_run) struct run *run = new_run(directory, request);
    if (!run)
        return -ENOMEM;
    pthread_t thread;
    TRY(start(run, &thread));
    int result = await(run, error);
    if (result < 0 && abandon(run)) {
        pthread_detach(thread);
        return result;
    }
    pthread_join(thread, NULL);
    return collect(run, request, error);
}

int directory_open(const char *path, struct traffic *traffic, struct transport **transport)
{
    AUTO_FREE char *copy = strdup(path);
    struct directory *directory = copy ? malloc(sizeof *directory) : NULL;
    if (!directory)
        return -ENOMEM;
    *directory = (struct directory){
        .transport = {.attempt = attempt, .close = release_directory},
        .references = 1,
        .traffic = traffic_hold(traffic),
        .path = TAKE(copy),
    };
    *transport = &directory->transport;
    return 0;
}
