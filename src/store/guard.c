#include "store/guard.h"

#include <errno.h>
#include <setjmp.h>
#include <signal.h>

#include "base/cleanup.h"

/* Signal handlers belong to the process, so this state cannot live in a store. */
static const int faults[] = {SIGSEGV, SIGBUS, SIGFPE};
static struct sigaction earlier[COUNT_OF(faults)];
static pthread_once_t installed = PTHREAD_ONCE_INIT;
static _Thread_local sigjmp_buf *volatile escape;

void guard_escape(void)
{
    if (escape)
        siglongjmp(*escape, 1);
}

static void on_fault(int number)
{
    guard_escape();
    /* It is our own bug: let it happen again, to whoever handled it before. */
    for (size_t i = 0; i < COUNT_OF(faults); i++) {
        if (faults[i] == number)
            sigaction(number, &earlier[i], NULL);
    }
    raise(number);
}

static void install(void)
{
    struct sigaction action = {.sa_handler = on_fault, .sa_flags = SA_NODEFER};
    for (size_t i = 0; i < COUNT_OF(faults); i++)
        sigaction(faults[i], &action, &earlier[i]);
}

int guard_run(int (*call)(void *context), void *context)
{
    pthread_once(&installed, install);
    sigjmp_buf here;
    if (sigsetjmp(here, 0)) {
        escape = NULL;
        return -EUCLEAN;
    }
    escape = &here;
    int result = call(context);
    escape = NULL;
    return result;
}
