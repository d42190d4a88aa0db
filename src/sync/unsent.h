/* What a store has that the trunk lacks, and the entries that it has offered to the trunk. */
#pragma once

#include "sync/position.h"

/* Names of settings, each once, in order. All zeroes is empty. */
struct setting_names ARRAY(char *);

void setting_names_free(struct setting_names *names);
int setting_names_add(struct setting_names *names, struct slice name);
bool setting_names_have(const struct setting_names *names, struct slice name);

/* Adds the names of all shared settings that the view has. */
int setting_names_gather(struct setting_names *names, struct view view);

/* All zeroes is nothing. */
struct unsent {
    uint64_t first;   /* of the main line's own changes to the tree; 0 if there is none */
    uint64_t repair;  /* the last that repaired names, or 0 */
    uint64_t changes; /* how many there are, with those to settings */
    uint64_t enough;  /* optional: looking ends when there are so many */
    struct setting_names settings;
};

#define AUTO_UNSENT CLEANUP(unsent_free) struct unsent

void unsent_free(struct unsent *unsent);

/* Looks at the changes in (base, until]. */
int unsent_find(struct reader *reader, uint64_t base, uint64_t until, struct unsent *unsent);

/* Notes that the entry holds the main line up to `moment`. */
int offer_make(struct store *store, struct entry_id id, uint64_t moment);
int offer_withdraw(struct store *store, struct entry_id id);

/* -ENOENT if this store made no such offer. */
int offer_find(struct store *store, struct entry_id id, uint64_t *moment);

/* Removes every note whose name starts with `prefix`. */
int notes_remove(struct store *store, const char *prefix);
