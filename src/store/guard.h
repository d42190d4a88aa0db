/*
 * LMDB trusts its file, so a damaged one can make it follow a wild pointer or fail an assertion.
 * Calls into it run under this guard, which turns such a fault into an error.
 */
#pragma once

/* Runs `call`, and returns its result, or -EUCLEAN if it faulted. Guards do not nest. */
int guard_run(int (*call)(void *context), void *context);

/* Leaves the guarded call at once, as a fault would. Returns only if there is none. */
void guard_escape(void);
