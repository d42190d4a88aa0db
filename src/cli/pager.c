#include "cli/pager.h"

#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <sys/wait.h>

#include "cli/arguments.h"

const struct command_option option_no_pager = {"no-pager", 0, NULL, "use no pager on a terminal"};

struct pager pager_for(const struct invocation *call)
{
    const char *terminal = getenv("TERM");
    return (struct pager){
        .wanted = isatty(STDOUT_FILENO) && terminal && strcmp(terminal, "dumb") != 0 &&
                  !option_given(call, &option_no_pager) && !option_given(call, &option_json)};
}

/* If we went first, the shell's prompt would come back while the pager has the terminal. */
static void outlive_pager(int number)
{
    close(STDOUT_FILENO);
    while (wait(NULL) > 0) {
    }
    signal(number, SIG_DFL);
    raise(number);
}

static int spawn(int input, pid_t *pid)
{
    const char *chosen = getenv("YORE_PAGER");
    chosen = chosen ? chosen : getenv("PAGER");
    if (chosen && !chosen[0])
        return -ENOENT;
    /* Quit if it all fits, show colour, and leave it on the screen. */
    TRY(system_result(setenv("LESS", "FRX", false)));
    char *const shell[] = {"sh", "-c", (char *)chosen, NULL};
    char *const less[] = {"less", NULL};
    char *const *words = chosen ? shell : less;
    posix_spawn_file_actions_t actions;
    TRY(-posix_spawn_file_actions_init(&actions));
    int code = posix_spawn_file_actions_adddup2(&actions, input, STDIN_FILENO);
    if (code == 0)
        code = posix_spawnp(pid, words[0], &actions, NULL, words, environ);
    posix_spawn_file_actions_destroy(&actions);
    return -code;
}

void pager_open(struct pager *pager)
{
    int ends[2];
    if (!pager->wanted || pipe2(ends, O_CLOEXEC) < 0)
        return;
    pager->wanted = false;
    AUTO_CLOSE int reading = ends[0];
    AUTO_CLOSE int writing = ends[1];
    AUTO_CLOSE int terminal = fcntl(STDOUT_FILENO, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
    pid_t pid = 0;
    if (terminal < 0 || spawn(reading, &pid) < 0)
        return;
    *pager = (struct pager){false, pid, terminal};
    terminal = -1;
    dup2(writing, STDOUT_FILENO);
    signal(SIGINT, outlive_pager);
}

void pager_close(struct pager *pager)
{
    if (!pager->pid)
        return;
    fflush(stdout);
    dup2(pager->terminal, STDOUT_FILENO);
    close(pager->terminal);
    TEMP_FAILURE_RETRY(waitpid(pager->pid, NULL, 0));
    signal(SIGINT, SIG_DFL);
    pager->pid = 0;
}
