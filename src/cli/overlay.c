#include "cli/overlay.h"

#include <fcntl.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <sys/mount.h>
#include <sys/wait.h>

#include "volume/path.h"

#define SIGNALLED 128 /* plus the signal, as an exit status */

/* What the child tells its parent in place of running the program. */
struct failure {
    int code;
    struct error error;
};

static int write_setting(const char *path, const char *text)
{
    AUTO_CLOSE int fd = open(path, O_WRONLY | O_CLOEXEC);
    TRY(system_result(fd));
    return system_result(write(fd, text, strlen(text)));
}

static int map_to_itself(const char *path, unsigned id)
{
    char text[64];
    snprintf(text, sizeof text, "%u %u 1", id, id);
    return write_setting(path, text);
}

/* Without privilege, a mount namespace needs a user namespace around it. */
static int leave_namespace(void)
{
    uid_t uid = geteuid();
    gid_t gid = getegid();
    if (unshare(CLONE_NEWNS) == 0)
        return 0;
    TRY(system_result(unshare(CLONE_NEWUSER | CLONE_NEWNS)));
    TRY(map_to_itself("/proc/self/uid_map", uid));
    TRY(write_setting("/proc/self/setgroups", "deny"));
    return map_to_itself("/proc/self/gid_map", gid);
}

static int enter(const char *shown, const char *place, struct error *error)
{
    AUTO_FREE char *directory = getcwd(NULL, 0);
    if (!directory)
        return error_system(error, last_error(), "cannot find the working directory");
    if (access(shown, F_OK) < 0)
        return error_system(error, last_error(),
                            "cannot reach the clone from here, as from inside another 'yore try'");
    int result = leave_namespace();
    if (result == 0)
        result = system_result(mount(NULL, "/", NULL, MS_REC | MS_SLAVE, NULL));
    if (result == 0)
        result = system_result(mount(shown, place, NULL, MS_BIND, NULL));
    if (result < 0)
        return error_set(error, result,
                         "this system does not let you make a mount namespace (%s); allow "
                         "unprivileged user namespaces, or use 'yore clone' and work in its path",
                         strerror(-result));
    /* A program that missed the clone would change the real files. */
    if (path_within(slice_text(directory), slice_text(place)) && chdir(directory) == 0)
        return 0;
    return error_set(error, -ENOENT, "run it from a directory in the present of %s", place);
}

static _Noreturn void run_child(const char *shown, const char *place, char *const *words, int pipe)
{
    struct failure failure = {0};
    failure.code = enter(shown, place, &failure.error);
    if (failure.code == 0) {
        execvp(words[0], words);
        failure.code = error_system(&failure.error, last_error(), "cannot run '%s'", words[0]);
    }
    _exit(write(pipe, &failure, sizeof failure) < 0 ? 2 : 1);
}

/* An interrupt from the terminal is for the program, and leaves us to ask what then. */
static int await_child(pid_t child, int *status)
{
    sighandler_t interrupt = signal(SIGINT, SIG_IGN);
    sighandler_t quit = signal(SIGQUIT, SIG_IGN);
    int result = system_result(TEMP_FAILURE_RETRY(waitpid(child, status, 0)));
    signal(SIGINT, interrupt);
    signal(SIGQUIT, quit);
    *status = WIFSIGNALED(*status) ? SIGNALLED + WTERMSIG(*status) : WEXITSTATUS(*status);
    return result;
}

int overlay_run(const char *shown, const char *place, char *const *words, int *status,
                struct error *error)
{
    int ends[2];
    TRY(system_result(pipe2(ends, O_CLOEXEC)));
    AUTO_CLOSE int reading = ends[0];
    pid_t child = fork();
    if (child == 0)
        run_child(shown, place, words, ends[1]);
    int result = system_result(child);
    close(ends[1]);
    TRY(result < 0 ? result : await_child(child, status));
    struct failure failure;
    if (read(reading, &failure, sizeof failure) != sizeof failure)
        return 0;
    *error = failure.error;
    return failure.code;
}
