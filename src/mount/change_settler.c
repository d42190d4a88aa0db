#include "history/conflicts.h"
#include "history/tree.h"
#include "mount/change_requests.h"
#include "volume/labels.h"

/* While changes keep coming it looks this often, and takes no more than a small share of a core. */
#define SHORTEST_REST (20 * MILLISECOND)
#define REST_FACTOR 100

struct settler {
    struct mount *mount;
    struct worker worker;
    int failure; /* the last that was reported */
};

static int add_line(void *lines, const struct clone *clone)
{
    return array_push((struct numbers *)lines, clone->line);
}

static int list_lines(struct store *store, struct numbers *lines)
{
    AUTO_READER reader;
    store_begin(store, &reader);
    lines->count = 0;
    TRY(array_push(lines, MAIN_LINE));
    return clones_each(view_of(&reader, MAIN_LINE, PRESENT), add_line, lines);
}

static int settle_all(struct mount *mount, bool *again)
{
    AUTO_ARRAY struct numbers lines = {0};
    TRY(HEALING(mount->store, list_lines(mount->store, &lines)));
    for (size_t i = 0; i < lines.count; i++) {
        size_t waiting = 0;
        TRY(conflicts_settle(&mount->volume, lines.items[i], &waiting));
        *again |= waiting > 0;
    }
    return 0;
}

static int64_t thread_time(void)
{
    struct timespec time = {0};
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
    return time.tv_sec * SECOND + time.tv_nsec;
}

static void run(void *context)
{
    struct settler *settler = context;
    struct mount *mount = settler->mount;
    for (bool running = true; running;) {
        uint64_t seen = store_head(mount->store);
        int64_t began = thread_time();
        bool again = false;
        int result = settle_all(mount, &again);
        if (result < 0 && result != settler->failure)
            report(&mount->reporter, "cannot put the last side of a conflict in its place: %s",
                   strerror(-result));
        settler->failure = result;
        int64_t rest = (thread_time() - began) * REST_FACTOR;
        running = worker_sleep(&settler->worker, SHORTEST_REST + (rest < SECOND ? rest : SECOND)) &&
                  (again || store_await(mount->store, &settler->worker, seen, FOREVER));
    }
}

int settler_start(struct mount *mount, struct error *error)
{
    if (mount->volume.options.read_only)
        return 0;
    mount->settler = calloc(1, sizeof *mount->settler);
    if (!mount->settler)
        return -ENOMEM;
    mount->settler->mount = mount;
    return worker_start(&mount->settler->worker, "yore-settle", run, mount->settler);
}

void settler_stop(struct mount *mount)
{
    AUTO_FREE struct settler *settler = TAKE(mount->settler);
    if (settler)
        worker_stop(&settler->worker);
}
