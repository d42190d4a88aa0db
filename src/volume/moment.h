/* The grammar of moments: what may follow `@` in a path, or --at and --since in a command. */
#pragma once

#include "base/bytes.h"

enum moment_kind {
    MOMENT_CHANGE, /* r1042: `number` */
    MOMENT_BACK,   /* ~3: `number`, at least 1 */
    MOMENT_TIME,   /* `time`, in nanoseconds since 1970 */
    MOMENT_AGO,    /* `time`, in nanoseconds before now */
    MOMENT_NOW,
    MOMENT_SNAPSHOT, /* `name` */
};

struct moment {
    enum moment_kind kind;
    uint64_t number;
    int64_t time;
    struct slice name; /* borrowed from the text */
};

/* Parses the forms that paths take. A time without a zone is in this process's. 0 or -EINVAL. */
int moment_parse(struct slice text, struct moment *moment);

/* Also takes what only commands do: "10 minutes ago", and 14:05 on the day of `now`. */
int moment_parse_argument(const char *text, int64_t now, struct moment *moment);

/* Appends text that moment_parse reads as the same moment in any zone. */
void put_moment(struct buffer *buffer, const struct moment *moment);
