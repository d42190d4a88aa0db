/* What a restore, an undo or a merge did or would do, by path, for people. */
#pragma once

#include "base/array.h"
#include "base/bytes.h"

enum effect_kind {
    EFFECT_ADDED,
    EFFECT_CHANGED,
    EFFECT_RENAMED,
    EFFECT_REMOVED,
    EFFECT_KEPT,     /* left as it is, or brought back, against one side's wish */
    EFFECT_SKIPPED,  /* its content was dropped or damaged */
    EFFECT_CONFLICT, /* two parties changed it */
    EFFECT_KINDS,
};

struct effect {
    enum effect_kind kind;
    uint32_t type;      /* the S_IFMT bits */
    const char *reason; /* a constant, for the last three kinds */
    char *path;         /* as in volume/path.h */
    char *from;         /* for a rename */
};

/* All zeroes is empty. */
struct effects {
    struct ARRAY(struct effect) list; /* sorted by path */
    size_t counts[EFFECT_KINDS];
    uint64_t change; /* the one that was made; 0 for none */
};

#define AUTO_EFFECTS CLEANUP(effects_free) struct effects

/* Leaves them empty. */
void effects_free(struct effects *effects);

/* Copies the paths. `from` matters only for a rename. */
int effects_add(struct effects *effects, struct effect effect, struct slice path,
                struct slice from);
void effects_sort(struct effects *effects);

const char *effect_name(enum effect_kind kind);
