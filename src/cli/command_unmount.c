#include <poll.h>
#include <sys/pidfd.h>

#include "base/clock.h"
#include "cli/arguments.h"
#include "cli/request.h"
#include "mount/mountpoint.h"

/* A program that has just been told to end holds the mount until it has. */
#define BUSY_WAIT (500 * MILLISECOND)

static int clear_dead_mount(const char *mountpoint, struct error *error)
{
    TRY(mountpoint_unmount(mountpoint, true, error));
    output_notice("the daemon of '%s' had gone; unmounted it, and the next mount will recover",
                  mountpoint);
    return 0;
}

/* Waits for the daemon to say that it is ready, and where it is mounted. */
static int receive_mountpoint(struct client *client, struct buffer *mountpoint, struct error *error)
{
    json_t *row = NULL;
    TRY(client_receive(client, &row, error));
    /* The daemon may be another user's, and must not make us unmount anything else. */
    if (json_get_bytes(row, "mountpoint", mountpoint) < 0 ||
        !mountpoint_is_yore(buffer_text(mountpoint)))
        return error_set(error, -EINVAL,
                         "the volume is not at '%s', where it was mounted; use 'fusermount3 -u'",
                         buffer_text(mountpoint));
    return 0;
}

static int detach(const char *mountpoint, struct error *error)
{
    /* Our own working directory may be inside. */
    if (chdir("/") < 0)
        return error_system(error, last_error(), "cannot leave the working directory");
    int64_t deadline = clock_steady() + BUSY_WAIT;
    const struct timespec pause = clock_split(BUSY_WAIT / 20);
    int result = 0;
    while ((result = mountpoint_unmount(mountpoint, false, error)) == -EBUSY &&
           clock_steady() < deadline) {
        error->text[0] = 0;
        nanosleep(&pause, NULL);
    }
    if (result == -EBUSY)
        return error_set(error, result,
                         "'%s' is busy; leave it, close the files in it ('fuser -vm' lists the "
                         "programs) and try again",
                         mountpoint);
    return result;
}

static int wait_for_exit(int process)
{
    struct pollfd exited = {.fd = process, .events = POLLIN};
    return system_result(TEMP_FAILURE_RETRY(poll(&exited, 1, -1)));
}

static int run(struct invocation *call)
{
    TRY(require_existing(call, path_operand(call, 0)));
    AUTO_BUFFER point = {0};
    const char *path = mountpoint_for(path_operand(call, 0), &point);
    struct error *error = &call->error;
    AUTO_BUFFER mountpoint = {0};
    if (mountpoint_resolve(path, &mountpoint) == 0 && mountpoint_is_dead(buffer_text(&mountpoint)))
        return clear_dead_mount(buffer_text(&mountpoint), error);

    AUTO_CLIENT *client = NULL;
    TRY(client_open(path, &client, error));
    /* Opened while the daemon lives, since its id can be reused. It fails for a hidden daemon. */
    AUTO_CLOSE int process = pidfd_open(client_daemon(client), 0);
    AUTO_JSON *request = request_new(call);
    TRY(client_send(client, request, error));
    TRY(receive_mountpoint(client, &mountpoint, error));
    TRY(detach(buffer_text(&mountpoint), error));

    int result = client_finish(client, NULL, error);
    client_close(&client);
    if (process >= 0)
        TRY(wait_for_exit(process));
    return result;
}

const struct command command_unmount = {
    .name = "unmount",
    .usage = "PATH",
    .summary = "make everything durable, and unmount",
    .details = "Unmounts the volume that holds PATH. Returns once every change is durable, the\n"
               "plain copy is current and the daemon has gone. Only the mount's owner and root\n"
               "may do this.\n",
    .example = "yore unmount ~/notes",
    .min_operands = 1,
    .max_operands = 1,
    .run = run,
};
