/*
 * An entry of the trunk, and the records in it, as bytes. docs/format-remote.md describes both.
 * Nothing here does any I/O, and nothing that is decoded is trusted.
 */
#pragma once

#include "sync/objects.h"
#include "sync/position.h"
#include "volume/machines.h"

/* A machine, and the last entry that it wrote. */
struct member {
    uint32_t machine;
    char name[MACHINE_NAME_LIMIT + 1];
    uint64_t number; /* 0 if it has written none */
    struct entry_id id;
    int64_t time; /* by its own clock; it had sent all that it made until then */
};

struct members ARRAY(struct member);

/* Without the machine's id. */
void put_member(struct buffer *buffer, const struct member *member);
void get_member(struct decoder *decoder, struct member *member);

/* Turns the state that the entry before left into the next. A root starts from nothing instead. */
struct trunk_entry {
    struct member author; /* which gives the entry's number and id */
    struct entry_id previous;
    uint64_t root;                /* the newest root up to here */
    uint64_t epoch;               /* and what that root began: */
    uint64_t inventory;           /* 0 for the first epoch */
    struct members members;       /* of a root: those who wrote before it */
    struct ARRAY(uint64_t) parts; /* the objects that hold its first records */
    struct slice records;         /* the rest of them */
    struct buffer bytes;          /* which `records` may borrow from */
};

#define AUTO_ENTRY CLEANUP(entry_free) struct trunk_entry

void entry_free(struct trunk_entry *entry);

static inline bool entry_is_root(const struct trunk_entry *entry)
{
    return entry->root == entry->author.number;
}

void put_entry(struct buffer *buffer, const struct trunk_entry *entry);

/* Decodes `entry->bytes`. -EBADMSG, or -EPROTONOSUPPORT for a later format. */
int entry_decode(struct trunk_entry *entry);

/*
 * Within an entry, moment 1 is the state before it and its changes count on from there. Line 0 is
 * the trunk. Any other is a side line, which starts from the trunk as it is when the line is made.
 */
#define ENTRY_START 1

#define SNAPSHOT_SETTINGS "snapshot/" /* their values start with a line and a moment */

/* Whether all machines have the setting in common. */
bool setting_is_shared(struct slice name);

/* The order of the facts in a change: by inode its ranges, attributes and state; then names. */
int fact_compare(const struct fact *a, const struct fact *b);

enum record_kind {
    RECORD_CHANGE = BODY_CHANGE,
    RECORD_SETTING,
};

struct trunk_record {
    enum record_kind kind;
    struct change change;
    bool starts_line;
    struct fact setting;
    uint64_t line; /* for a setting under SNAPSHOT_SETTINGS, taken off the front of its value */
    uint64_t moment;
};

/* Goes through the records of one entry, part by part. All zeroes is its start. */
struct records {
    struct decoder decoder;
    uint64_t changes;
    struct ARRAY(uint64_t) lines;
};

#define AUTO_RECORDS CLEANUP(records_free) struct records

void records_free(struct records *records);

/* Sets `record`, which borrows from the decoder's bytes. 1, 0 at their end, or -EBADMSG. */
int records_next(struct records *records, struct trunk_record *record);

/* Puts together the records that run on from one part into the next. All zeroes is a new one. */
struct seam {
    struct buffer bytes;
    size_t given; /* of them, by the last call */
};

#define AUTO_SEAM CLEANUP(seam_free) struct seam

void seam_free(struct seam *seam);

/* Sets `whole` to the records that end in this part. It is valid until the next call. */
int seam_add(struct seam *seam, struct slice part, bool last, struct slice *whole);
