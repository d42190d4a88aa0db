/* Bringing a finished replay into the main line. */
#pragma once

#include "sync/replayer.h"

/*
 * Makes the one change that shows the replay, takes over its settings and moves the round's
 * position to `last`, the newest entry's author.
 */
int reintegrate(struct replayer *replayer, const struct member *last);
