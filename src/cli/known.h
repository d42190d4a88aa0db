/* The names and moments that a user might mean, for completing and for correcting them. */
#pragma once

#include "base/io.h"
#include "cli/command.h"

/* The names in `folder` of .yore, in the volume that holds `path`. Nothing if there is none. */
void known_names(const char *path, const char *folder, io_name_fn each, void *context);

/* The moments that are words, and the snapshots. */
void known_moments(const char *path, io_name_fn each, void *context);

bool option_takes_moment(const struct command_option *option);

/* After a failure, adds a guess to the error if a moment that was given looks mistyped. */
void suggest_moment(struct invocation *call);
