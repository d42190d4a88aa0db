/* What a restore, an undo or a merge did or would do, by path, for people. */
#pragma once

#include "base/array.h"
#include "base/bytes.h"

enum deed_kind {
    DEED_ADDED,
    DEED_CHANGED,
    DEED_RENAMED,
    DEED_REMOVED,
    DEED_KEPT,     /* left as it is, or brought back, against one side's wish */
    DEED_SKIPPED,  /* its content was dropped or damaged */
    DEED_CONFLICT, /* two parties changed it */
    DEED_KINDS,
};

struct deed {
    enum deed_kind kind;
    uint32_t type;      /* the S_IFMT bits */
    const char *reason; /* a constant, for the last three kinds */
    char *path;         /* as in volume/path.h */
    char *from;         /* for a rename */
};

/* All zeroes is empty. */
struct effects {
    struct ARRAY(struct deed) list; /* sorted by path */
    size_t counts[DEED_KINDS];
    uint64_t change; /* the one that was made; 0 for none */
};

#define AUTO_EFFECTS CLEANUP(effects_free) struct effects

/* Leaves them empty. */
void effects_free(struct effects *effects);

/* Copies the paths. `from` matters only for a rename. */
int effects_add(struct effects *effects, struct deed deed, struct slice path, struct slice from);

/* Also drops repeats. */
void effects_sort(struct effects *effects);

const char *deed_name(enum deed_kind kind);
