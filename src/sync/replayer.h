/*
 * Replaying entries of the trunk in this store: on the main line of a new store, and otherwise on
 * a line that nobody sees until it is merged.
 *
 * Each change of an entry becomes exactly one of the store, in order. So a replay that was cut
 * short is taken up by going through the same entries again, and passing over those that are there.
 */
#pragma once

#include "history/merge.h"
#include "sync/inbox.h"
#include "sync/nesting.h"

struct incoming_setting {
    char *name;
    struct buffer value;
    bool present;
};

/* A line that the replay has written to. */
struct replayed_line {
    struct arrival arrival;
    bool has_news; /* a change on it was not known here before */
};

struct replayer {
    struct round *round;
    struct inbox inbox;
    struct nesting nesting;
    bool anew;          /* it starts with a root, on an empty line */
    struct point trunk; /* what the entries so far have come to */
    bool passing;       /* over the changes of an earlier attempt */
    uint64_t passed;    /* the last of them that it found */
    int64_t time;       /* of the last change on the trunk */
    struct ARRAY(struct replayed_line) lines;
    struct ARRAY(struct incoming_setting) settings; /* in the order in which they came */

    /* For the present entry. */
    struct records records;
    struct ARRAY(uint64_t) numbers; /* this store's, by the entry's */
};

/* `first` is the entry to come first. The replayer is to be freed even if this fails. */
int replayer_begin(struct replayer *replayer, struct round *round, uint64_t first, bool anew);
void replayer_free(struct replayer *replayer);

/* 1 if a replay from the round's root has been started and not merged. */
int replayer_has_begun_anew(const struct round *round);

int replayer_add(struct replayer *replayer, const struct trunk_entry *entry);

/* After the last entry. -ELOOP unless `trunk` is a tree. */
int replayer_check(const struct replayer *replayer);

/* After a replay from a root: moves `trunk` to an equal state that descends from the position's. */
int replayer_graft(struct replayer *replayer, uint32_t machine);
