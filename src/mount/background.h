/* Running a daemon in a child process, while its parent waits to hear how the start went. */
#pragma once

#include "base/error.h"

struct background;

typedef int (*daemon_fn)(const void *context, struct background *background, struct error *error);

/*
 * Runs `serve` in a child, which keeps the terminal for now. Returns 0 once it has called
 * background_detach, or else its result. The process must have no other thread.
 */
int background_run(daemon_fn serve, const void *context, struct error *error);

/* Leaves the terminal and the session, and lets the parent return. */
void background_detach(struct background *background);
