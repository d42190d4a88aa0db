/* What a check finds. Each kind is a row of one table, which says how it is told and put right. */
#pragma once

#include "base/json.h"
#include "base/map.h"
#include "store/audit.h"

/* The first kinds are those of enum flaw_kind, and the last those of enum tree_flaw_kind. */
enum check_kind {
    CHECK_CONTENT = FLAW_KINDS, /* `count` versions, from `first` to `last`, cannot be read */
    CHECK_FORGOTTEN,            /* the log has lost a change to it, which the index remembers */
    CHECK_ROLLED_BACK,          /* its last changes went with the end of the log */
    CHECK_TREE,
};

enum check_state {
    CHECK_DAMAGED,
    CHECK_REPAIRED,
    CHECK_LOST,  /* this repair could not bring it back */
    CHECK_KNOWN, /* an earlier repair could not */
    CHECK_STATES,
};

const char *check_state_name(enum check_state state);

struct check_finding {
    unsigned kind;
    enum check_state state;
    struct flaw flaw; /* but for its kind, also of the other findings */
    uint64_t line;
    uint64_t ino;
    bool present; /* the line's present is hit, and not only its past */
    bool has_path;
    struct buffer path;
    struct buffer clone; /* the name of the line */
};

/* All zeroes is empty. */
struct check_findings {
    struct ARRAY(struct check_finding) all;
    struct map identities;
    uint64_t changes; /* how much was checked */
    uint64_t bytes;
    struct given_up unreadable; /* as the last survey found it */
};

#define AUTO_FINDINGS CLEANUP(findings_free) struct check_findings

void findings_free(struct check_findings *findings);

/* Takes over the finding's buffers, also if it fails. One that is there already is dropped. */
int findings_add(struct check_findings *findings, struct check_finding *finding);

/* Whether there is one about the same thing, even if more or less of it is damaged. */
bool findings_have(const struct check_findings *findings, const struct check_finding *finding);

size_t findings_count(const struct check_findings *findings, enum check_state state);

/* Gives the finding the name of the view's line, and a path of its inode if there is one. */
int finding_locate(struct check_finding *finding, struct view view);

/* Whether it is a loss that its user can only take note of, if a repair has not undone it. */
bool finding_is_loss(const struct check_finding *finding);

/* Whether it would go from sight in a repair without being undone. */
bool finding_is_final(const struct check_finding *finding);

/* Differs for more or other damage to the same thing. Never 0. */
uint64_t finding_mark(const struct check_finding *finding);

/* Fills in the finding's row, as docs/checking.md describes it. */
int finding_to_json(const struct check_finding *finding, json_t *row);
