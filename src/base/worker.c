#include "base/worker.h"

#include <poll.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "base/cleanup.h"
#include "base/error.h"

sigset_t stop_signals(void)
{
    sigset_t signals;
    sigemptyset(&signals);
    sigaddset(&signals, SIGHUP);
    sigaddset(&signals, SIGINT);
    sigaddset(&signals, SIGTERM);
    return signals;
}

static void *enter(void *context)
{
    struct worker *worker = context;
    sigset_t signals = stop_signals();
    pthread_sigmask(SIG_BLOCK, &signals, NULL);
    worker->run(worker->context);
    return NULL;
}

int worker_start(struct worker *worker, const char *name, void (*run)(void *context), void *context)
{
    worker->event = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    TRY(system_result(worker->event));
    worker->run = run;
    worker->context = context;
    worker->stopping = false;
    worker->running = true;
    int code = pthread_create(&worker->thread, NULL, enter, worker);
    if (code) {
        worker->running = false;
        close(worker->event);
        return -code;
    }
    pthread_setname_np(worker->thread, name);
    return 0;
}

void worker_wake(struct worker *worker)
{
    if (worker->running)
        eventfd_write(worker->event, 1);
}

void worker_stop(struct worker *worker)
{
    if (!worker->running)
        return;
    worker->stopping = true;
    worker_wake(worker);
    pthread_join(worker->thread, NULL);
    worker->running = false;
    close(worker->event);
}

bool worker_sleep(struct worker *worker, int64_t duration)
{
    if (worker->stopping)
        return false;
    struct pollfd event = {.fd = worker->event, .events = POLLIN};
    struct timespec limit = clock_split(duration);
    eventfd_t count = 0;
    if (ppoll(&event, 1, duration < 0 ? NULL : &limit, NULL) > 0)
        eventfd_read(worker->event, &count);
    return !worker->stopping;
}
