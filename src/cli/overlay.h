/* Running a program that sees one directory at the path of another. */
#pragma once

#include "base/error.h"

/*
 * Runs `words`, which end with NULL, in a mount namespace where `shown` is at `place`, and waits.
 * It fails only if the program never started. `status` is its exit status, as a shell gives it.
 */
int overlay_run(const char *shown, const char *place, char *const *words, int *status,
                struct error *error);
