/* What a cull drops, and what a purge leaves, in the terms that a person asks in. */
#pragma once

#include "upkeep/cull.h"

/* What one path of one line loses for one reason. */
struct loss {
    char *path;
    uint64_t line;
    enum reason reason;
    uint64_t versions; /* whole ones */
    uint64_t changes;  /* those too that lay within a version */
    uint64_t first;    /* the oldest and the newest of them */
    uint64_t last;
};

enum keeping {
    KEEPING_COPY, /* a file with the same bytes, or with some that it shares */
    KEEPING_OPEN, /* these two are past of the path itself, which could not be erased */
    KEEPING_PLAIN,
};

/* Where purged content can still be read. */
struct holder {
    char *path;
    uint64_t line;
    uint64_t moment;
    bool current;
    enum keeping keeping;
};

/* All zeroes is none. */
struct losses {
    uint64_t versions;
    uint64_t changes;
    uint64_t lines;     /* of deleted clones and of other machines */
    uint64_t snapshots; /* scheduled ones */
    uint64_t oldest;    /* change that loses a state; 0 for none */
    uint64_t held;      /* as in struct cull */
    uint64_t protected; /* likewise */
    uint64_t unerased;  /* states that a purge had to leave */
    bool thinned;
    struct ARRAY(struct loss) paths; /* by line, path and reason */
    struct ARRAY(struct holder) holders;
};

void losses_free(struct losses *losses);

/* The lists take longer, and are made only if `itemize`. */
int losses_find(const struct cull *cull, const struct pruning *pruning, struct reader *reader,
                bool itemize, struct losses *losses);

/* For losses.c, from copies.c: each inode that keeps content of a purge, with its newest such
 * state. */
typedef int (*copy_fn)(void *context, const struct track *track, const struct state *state);
int copies_find(const struct cull *cull, struct reader *reader, copy_fn each, void *context);
