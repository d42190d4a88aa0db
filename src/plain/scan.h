/* Finding what the user did to the plain files, and recording it. */
#pragma once

#include "plain/copy.h"

/*
 * Compares all files with the base, between two passes of the follower. It leaves alone what the
 * mount has changed since, for the follower to settle, and adds to copy->owed what the files lack.
 * It adds to `counts`.
 */
int scan_run(struct copy *copy, const struct scan_request *request, struct scan_counts *counts);

/* plain/skipped.c: files that cannot be read in. */

/* Why a file with that failure cannot be read in. */
const char *scan_cause(int result);

static inline bool must_read_all(const struct plain_options *options)
{
    return options->hidden && !options->skip_unreadable;
}

/* Names the first few of the files that cannot be read in. `number` counts them from 1. */
void scan_report_skipped(const struct plain_options *options, struct slice path, const char *cause,
                         uint64_t number);

/* Fails if the mount would hide such files, and the user has not agreed. */
int scan_refuse_hiding(const struct plain_options *options, uint64_t skipped, struct error *error);
