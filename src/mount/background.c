#include "mount/background.h"

#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/wait.h>

#include "base/cleanup.h"

struct background {
    int pipe; /* -1 once the parent has heard */
};

/* It is small enough to cross a pipe in one piece. */
struct verdict {
    int result;
    struct error error;
};

static void tell_parent(struct background *background, const struct verdict *verdict)
{
    if (background->pipe < 0)
        return;
    if (write(background->pipe, verdict, sizeof *verdict) < 0 && verdict->result < 0 &&
        verdict->result != -ECANCELED)
        fprintf(stderr, "yore: %s\n", strerror(-verdict->result));
    close(background->pipe);
    background->pipe = -1;
}

void background_detach(struct background *background)
{
    setsid();
    AUTO_CLOSE int nothing = open("/dev/null", O_RDWR | O_CLOEXEC);
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
        dup2(nothing, fd);
    tell_parent(background, &(struct verdict){0});
}

/* A daemon must not hold its starter's pipes or locks open, nor have a store file as its stderr. */
static void tidy_descriptors(int *kept)
{
    int first = STDERR_FILENO + 1;
    if (*kept != first && dup3(*kept, first, O_CLOEXEC) == first) {
        close(*kept);
        *kept = first;
    }
    close_range((unsigned)*kept + 1, ~0U, 0);
}

static int fill_standard_descriptors(void)
{
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++) {
        if (fcntl(fd, F_GETFD) < 0)
            TRY(system_result(open("/dev/null", O_RDWR)));
    }
    return 0;
}

int background_run(daemon_fn serve, const void *context, struct error *error)
{
    int ends[2];
    TRY(fill_standard_descriptors());
    TRY(system_result(pipe2(ends, O_CLOEXEC)));
    fflush(NULL);
    struct verdict verdict = {0};
    pid_t child = fork();
    if (child == 0) {
        close(ends[0]);
        struct background background = {ends[1]};
        tidy_descriptors(&background.pipe);
        verdict.result = serve(context, &background, &verdict.error);
        tell_parent(&background, &verdict);
        exit(verdict.result < 0 ? EXIT_FAILURE : EXIT_SUCCESS);
    }
    int result = system_result(child);
    AUTO_CLOSE int answer = ends[0];
    close(ends[1]);
    if (result < 0)
        return error_system(error, result, "cannot start the daemon");
    if (TEMP_FAILURE_RETRY(read(answer, &verdict, sizeof verdict)) != sizeof verdict)
        verdict.result =
            error_set(&verdict.error, -ECHILD, "the daemon died while it was starting");
    if (verdict.result < 0)
        TEMP_FAILURE_RETRY(waitpid(child, NULL, 0));
    *error = verdict.error;
    return verdict.result;
}
