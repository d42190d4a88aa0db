/* Long output on a terminal goes through $YORE_PAGER, $PAGER or less. */
#pragma once

#include <sys/types.h>

#include "cli/command.h"

extern const struct command_option option_no_pager;

/* All zeroes is none. Whether standard output is a terminal must be asked before it opens. */
struct pager {
    bool wanted;
    pid_t pid;
    int terminal;
};

struct pager pager_for(const struct invocation *call);

/* Call it before each piece of output. Without a pager that starts, output goes where it went. */
void pager_open(struct pager *pager);

/* Waits for the reader to leave, and gives standard output back. */
void pager_close(struct pager *pager);
