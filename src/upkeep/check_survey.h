/* What the parts of the check share. */
#pragma once

#include "upkeep/check.h"

/* An inode that damage has touched, on some line. */
struct casualty {
    uint64_t ino;
    uint64_t line;  /* on which it was first touched */
    uint64_t since; /* by this change */
    uint64_t from;  /* the offsets at which it may have unreadable bytes */
    uint64_t to;
    bool unreadable;          /* after that change, as opposed to maybe */
    bool forgotten;           /* the log has lost a change to it that the index has */
    struct buffer attributes; /* the names, as strings, of those that such changes set */
};

struct surveyed_line {
    uint64_t id;
    bool named; /* it has a present that users can reach */
};

struct survey {
    struct store *store;
    const struct checking *checking;
    struct check_findings *findings;
    struct audit *audit;
    struct reader reader;
    unsigned reader_uses;
    bool has_losses; /* so that files may be suspect */

    struct ARRAY(struct surveyed_line) lines; /* the main line first */
    struct ARRAY(struct casualty) casualties;
    struct map casualty_index;
    struct buffer settings; /* the names, as strings, of those that forgotten changes set */
};

#define AUTO_SURVEY CLEANUP(survey_end) struct survey

/* Finds everything, and leaves the audit open. The survey must be ended in either case. */
int survey_begin(struct survey *survey, struct store *store, const struct checking *checking,
                 bool mend, struct check_findings *findings);
void survey_end(struct survey *survey);

/* Takes a new reader, and fails if the work is no longer wanted. Not within a query. */
int survey_breathe(struct survey *survey, const char *stage);

/* Whether some of the casualty's bytes cannot be read in this state: 1 or 0. */
int survey_is_hit(struct survey *survey, struct view view, const struct casualty *casualty,
                  const struct inode *inode);

/* Puts back the stored bytes for which the healers have ones that match the checksums. */
int heal_in_place(struct survey *survey);

/*
 * States the present of the casualties anew: with the healers' bytes for what still cannot be read,
 * and with what the index remembers if `forgotten_too`.
 */
int restate_present(struct survey *survey, struct volume *volume, bool forgotten_too);
