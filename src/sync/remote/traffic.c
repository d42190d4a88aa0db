#include "sync/remote/traffic.h"

#include <sys/eventfd.h>

#include "base/clock.h"

/* Time left unused counts for this long, so that the gaps between requests do not cost rate. */
#define CREDIT (100 * MILLISECOND)

struct lane {
    uint64_t rate;
    uint64_t bytes;
    int64_t busy_until; /* when all the bytes so far will have been paid for */
};

struct traffic {
    atomic_uint references;
    int cancel_fd;
    pthread_mutex_t mutex; /* guards what follows; no other lock is taken under it */
    pthread_cond_t changed;
    bool cancelled;
    struct lane lanes[2];
    uint64_t requests;
    uint64_t retries;
};

int traffic_new(const struct remote_options *options, struct traffic **traffic)
{
    AUTO_FREE struct traffic *made = malloc(sizeof *made);
    if (!made)
        return -ENOMEM;
    *made = (struct traffic){
        .references = 1,
        .cancel_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK),
        .mutex = PTHREAD_MUTEX_INITIALIZER,
        .changed = PTHREAD_COND_INITIALIZER,
        .lanes = {[SENDING].rate = options->send_rate, [RECEIVING].rate = options->receive_rate},
    };
    TRY(system_result(made->cancel_fd));
    *traffic = TAKE(made);
    return 0;
}

struct traffic *traffic_hold(struct traffic *traffic)
{
    traffic->references++;
    return traffic;
}

void traffic_release(struct traffic *traffic)
{
    if (!traffic || --traffic->references > 0)
        return;
    close(traffic->cancel_fd);
    free(traffic);
}

void traffic_cancel(struct traffic *traffic)
{
    LOCKED(&traffic->mutex);
    traffic->cancelled = true;
    eventfd_write(traffic->cancel_fd, 1);
    pthread_cond_broadcast(&traffic->changed);
}

int traffic_status(struct traffic *traffic)
{
    LOCKED(&traffic->mutex);
    return traffic->cancelled ? -ECANCELED : 0;
}

int traffic_cancel_fd(const struct traffic *traffic)
{
    return traffic->cancel_fd;
}

int traffic_wait(struct traffic *traffic, int64_t deadline, const atomic_bool *flag)
{
    LOCKED(&traffic->mutex);
    bool waiting = deadline > clock_steady();
    while (waiting && !traffic->cancelled && !(flag && *flag))
        waiting = clock_wait_until(&traffic->changed, &traffic->mutex, deadline);
    return traffic->cancelled ? -ECANCELED : 0;
}

void traffic_signal(struct traffic *traffic, atomic_bool *flag)
{
    LOCKED(&traffic->mutex);
    *flag = true;
    pthread_cond_broadcast(&traffic->changed);
}

size_t traffic_step(const struct traffic *traffic, enum direction direction)
{
    uint64_t rate = traffic->lanes[direction].rate;
    return rate ? min_u64(max_u64(rate / 16, KIB), TRAFFIC_LARGEST_STEP) : TRAFFIC_LARGEST_STEP;
}

/* Returns the time at which the bytes may go. */
static int64_t book(struct traffic *traffic, enum direction direction, size_t size)
{
    LOCKED(&traffic->mutex);
    struct lane *lane = &traffic->lanes[direction];
    lane->bytes += size;
    if (!lane->rate)
        return 0;
    int64_t earliest = clock_steady() - CREDIT;
    if (lane->busy_until < earliest)
        lane->busy_until = earliest;
    lane->busy_until += (int64_t)(size * (uint64_t)SECOND / lane->rate);
    return lane->busy_until;
}

int traffic_pass(struct traffic *traffic, enum direction direction, size_t size)
{
    return traffic_wait(traffic, book(traffic, direction, size), NULL);
}

void traffic_count_request(struct traffic *traffic, bool is_retry)
{
    LOCKED(&traffic->mutex);
    traffic->requests++;
    traffic->retries += is_retry;
}

struct remote_counts traffic_counts(struct traffic *traffic)
{
    LOCKED(&traffic->mutex);
    return (struct remote_counts){
        .requests = traffic->requests,
        .retries = traffic->retries,
        .bytes_sent = traffic->lanes[SENDING].bytes,
        .bytes_received = traffic->lanes[RECEIVING].bytes,
    };
}
