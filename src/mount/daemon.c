#include "mount/daemon.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/resource.h>
#include <sys/signalfd.h>

#include "mount/background.h"
#include "mount/control.h"
#include "mount/mountpoint.h"
#include "mount/places.h"
#include "mount/session.h"

/* After `umount` the old daemon may need this long to finish. */
#define GRACE (30 * SECOND)

/* Work before the mount ends if the daemon is told to stop, or if its starter has gone. */
static int show_progress(void *context, const char *stage, uint64_t done, uint64_t total)
{
    const struct mount *mount = context;
    const struct progress *progress = &mount->request->progress;
    sigset_t pending;
    sigset_t signals = stop_signals();
    sigpending(&pending);
    sigandset(&pending, &pending, &signals);
    if (!sigisemptyset(&pending) || (mount->starter && getppid() != mount->starter))
        return -ECANCELED;
    return progress->step ? progress->step(progress->context, stage, done, total) : 0;
}

static int prepare_directory(struct mount *mount, struct error *error)
{
    const char *path = buffer_text(&mount->directory);
    int directory = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (directory < 0)
        return error_system(error, last_error(), "cannot read %s", path);
    mount->plain_options = (struct plain_options){
        .path = path,
        .directory = directory,
        .hidden = places_hide_directory(mount),
        .skip_unreadable = mount->request->skip_unreadable,
        .reporter = mount->reporter,
        .progress = {show_progress, mount},
    };
    const char *store = mount->has_own_store ? NULL : buffer_text(&mount->store_path);
    return plain_prepare(&mount->plain_options, store, &mount->plain_bytes, error);
}

static int open_store(struct mount *mount, struct error *error)
{
    AUTO_FREE char *path = strdup(buffer_text(&mount->store_path));
    if (!path)
        return -ENOMEM;
    bool in_use = mountpoint_resolve(path, &mount->store_path) == 0 &&
                  mountpoint_serves(buffer_text(&mount->store_path));
    const struct store_options options = {
        .create = true, .grace = in_use ? 0 : GRACE, .reporter = mount->reporter};
    TRY(store_open(path, &options, &mount->store, error));
    TRY(mountpoint_resolve(path, &mount->store_path));
    int result = volume_open(&mount->volume, mount->store, &mount->options.volume);
    return result < 0 ? error_system(error, result, "cannot write to the store %s", path) : 0;
}

static int start(struct mount *mount, struct error *error)
{
    const struct daemon_options *request = mount->request;
    TRY(mount_options_parse(request->options, &mount->options, error));
    TRY(session_check_device(error));
    TRY(places_resolve(mount, error));
    TRY(request->directory ? prepare_directory(mount, error) : 0);
    TRY(open_store(mount, error));

    sigset_t signals = stop_signals();
    pthread_sigmask(SIG_BLOCK, &signals, NULL);
    TRY(features_open(mount, error));
    TRY(control_open(mount));
    TRY(session_open(mount, error));
    TRY(features_start(mount, error));
    return control_start(mount->control);
}

static int wait_for_end(struct mount *mount)
{
    sigset_t signals = stop_signals();
    AUTO_CLOSE int signalled = signalfd(-1, &signals, SFD_CLOEXEC);
    TRY(system_result(signalled));
    struct pollfd events[] = {{session_ended(mount->session), POLLIN, 0}, {signalled, POLLIN, 0}};
    return system_result(TEMP_FAILURE_RETRY(poll(events, COUNT_OF(events), -1)));
}

/* Whatever may wait for the kernel ends while the kernel is still served. */
static int finish(struct mount *mount, struct error *error)
{
    if (mount->session) {
        session_detach(mount->session);
        volume_write_back(&mount->volume);
    }
    control_stop(mount->control);
    features_stop(mount);
    control_drain(mount->control);
    session_close(TAKE(mount->session));
    int result = features_close(mount, error);
    if (mount->plain_options.path)
        close(mount->plain_options.directory);
    volume_close(&mount->volume);
    int closed = store_close(TAKE(mount->store));
    if (closed < 0)
        result = error_system(error, closed, "cannot make the last changes durable");
    control_close(mount->control, result, error);
    buffer_free(&mount->store_path);
    buffer_free(&mount->mountpoint);
    buffer_free(&mount->directory);
    return result;
}

static void prepare_process(void)
{
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
    struct rlimit files;
    if (getrlimit(RLIMIT_NOFILE, &files) == 0) {
        files.rlim_cur = files.rlim_max;
        setrlimit(RLIMIT_NOFILE, &files);
    }
}

static int serve(const void *options, struct background *background, struct error *error)
{
    AUTO_FREE struct mount *mount = calloc(1, sizeof *mount);
    if (!mount)
        return -ENOMEM;
    mount->request = options;
    mount->starter = background ? getppid() : 0;
    mount->reporter = warnings_reporter(&mount->warnings);
    warnings_set_listener(&mount->warnings, mount->request->reporter);
    prepare_process();

    int result = start(mount, error);
    if (mount->request->progress.step)
        mount->request->progress.step(mount->request->progress.context, NULL, 0, 0);
    if (result == 0)
        result = system_result(chdir("/"));
    if (result == 0 && background) {
        warnings_set_listener(&mount->warnings, (struct reporter){0});
        background_detach(background);
    }
    if (result == 0)
        result = wait_for_end(mount);
    struct error ending = {0};
    int finished = finish(mount, &ending);
    if (finished < 0 && (background || result < 0))
        report(&mount->reporter, "%s", error_text(&ending, finished));
    if (result == 0)
        *error = ending;
    return result < 0 ? result : finished;
}

int daemon_run(const struct daemon_options *options, struct error *error)
{
    return options->foreground ? serve(options, NULL, error)
                               : background_run(serve, options, error);
}
