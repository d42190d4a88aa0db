/*
 * In the modes that read from the remote, data that was written here need not stay here once it
 * has been sent. History is rewritten so that its facts refer to the remote instead.
 */
#pragma once

#include "sync/round.h"

/* Does so once more than `allowance` bytes have been sent since the last time. */
int round_shed(struct round *round, uint64_t allowance);
