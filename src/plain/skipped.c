#include <inttypes.h>

#include "plain/scan.h"

#define NAMED_LIMIT 100

const char *scan_cause(int result)
{
    if (result == -EXDEV)
        return "another file system is mounted there";
    return result == -EAGAIN ? "it keeps shrinking while it is read" : strerror(-result);
}

void scan_report_skipped(const struct plain_options *options, struct slice path, const char *cause,
                         uint64_t number)
{
    if (number <= NAMED_LIMIT)
        report(&options->reporter, "cannot read in '%.*s': %s", (int)path.size, path.data, cause);
    else if (number == NAMED_LIMIT + 1)
        report(&options->reporter, "cannot read in further files; 'yore scan' names them all");
}

int scan_refuse_hiding(const struct plain_options *options, uint64_t skipped, struct error *error)
{
    if (skipped == 0 || !must_read_all(options))
        return 0;
    return error_set(error, -EACCES,
                     "mounting would hide what cannot be read in from %s (%" PRIu64
                     " in all); move that away or make it readable, or agree with "
                     "--skip-unreadable, which leaves it untouched beneath the mount",
                     options->path, skipped);
}
