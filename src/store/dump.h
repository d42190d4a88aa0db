/* A store's changes as text, for debugging. */
#pragma once

#include <stdbool.h>
#include <stdio.h>

#include "base/error.h"

/*
 * Prints every change with its facts, oldest first. It writes nothing to the store and needs no
 * index, so it works on a store that is mounted. -EIO, after all else is printed, if it met damage.
 */
int store_dump(const char *path, FILE *out, bool as_json, struct error *error);
