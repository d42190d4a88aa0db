/*
 * Reading a store. The present is the newest moment, and is read by the same code as any other.
 *
 * Every query may fail with -EUCLEAN: the index is damaged. End the reader, call store_heal and
 * start again. A callback returns 0 to go on, a positive number to stop, or a negative errno; the
 * query returns that.
 */
#pragma once

#include "base/array.h"
#include "store/change.h"
#include "store/index.h"

/*
 * The store as it was when store_begin was called. It blocks nobody, but holds on to memory and
 * to files that packing has replaced, so long work should take a new one now and then. Values from
 * queries are valid until it ends, and names that are passed to a callback only during the call.
 * One thread at a time may use it.
 */
struct reader {
    struct index_reader index;
    struct log *log;
    struct shelf *shelf; /* the packs that go with the index; see log_read_data_in */
    uint64_t head;       /* the newest change, of any line */
};

#define AUTO_READER CLEANUP(reader_end) struct reader

void reader_end(struct reader *reader);

/* As a moment: whichever is the newest. */
#define PRESENT CHANGE_LIMIT

/* A line just after a change. The change need not be one of that line. */
struct view {
    struct reader *reader;
    uint64_t line;
    uint64_t moment;
};

static inline struct view view_of(struct reader *reader, uint64_t line, uint64_t moment)
{
    return (struct view){reader, line, min_u64(moment, reader->head)};
}

static inline struct view view_at(struct view view, uint64_t moment)
{
    return view_of(view.reader, view.line, moment);
}

/* Where a clone starts. -ENOENT for the main line, and for a number that is no line. */
int reader_line(struct reader *reader, uint64_t id, struct line *line);

/* -ENOENT if it did not exist yet. One that was removed has no links, and keeps its content. */
int view_inode(struct view view, uint64_t ino, struct inode *inode);

/* Each inode that the line has had by then, by number, starting after `after`. */
typedef int (*inode_fn)(void *context, const struct inode *inode);
int view_inodes(struct view view, uint64_t after, inode_fn each, void *context);

/* Whether any line has had an inode with a number in [from, to): 1 or 0. */
int reader_has_inodes(struct reader *reader, uint64_t from, uint64_t to);

/* A name in a directory. */
struct entry {
    struct slice name;
    uint64_t target; /* 0 for nothing */
    uint32_t type;
    uint64_t cookie; /* orders a listing; above 2, below 2^63, and the same for life */
    uint64_t change; /* which last bound or unbound it; 0 if none has */
    int64_t counted; /* for view_name_versions */
};

typedef int (*entry_fn)(void *context, const struct entry *entry);

/* -ENOENT if the name holds nothing; `entry` is filled in even so. */
int view_lookup(struct view view, uint64_t directory, struct slice name, struct entry *entry);

/* The entries whose cookies are above `after`. */
int view_list(struct view view, uint64_t directory, uint64_t after, entry_fn each, void *context);

/* The same, and the names that have been removed by then. */
int view_list_all(struct view view, uint64_t directory, uint64_t after, entry_fn each,
                  void *context);

/*
 * As view_list for the present of the main line, and does not slow down as removed names pile up.
 * It may show entries that are newer than the reader, and leaves `change` and `counted` 0.
 */
int reader_list_live(struct reader *reader, uint64_t directory, uint64_t after, entry_fn each,
                     void *context);

/* How many versions the name has held so far, over all the files that it was bound to. */
int view_name_versions(struct view view, uint64_t directory, struct slice name, uint64_t *count);

/* A name of an inode. */
struct link {
    uint64_t directory;
    struct slice name;
    bool present;    /* false for a name that it has lost */
    uint64_t change; /* which gave or took the name */
};

/* Each name that the inode has, or has had by then. */
typedef int (*link_fn)(void *context, const struct link *link);
int view_links(struct view view, uint64_t ino, link_fn each, void *context);

#define SYMLINK_TARGET slice_of("", 0) /* the attribute that holds it */

typedef int (*value_fn)(void *context, struct slice name, struct slice value);

/* -ENOENT if it is absent. */
int view_attribute(struct view view, uint64_t ino, struct slice name, struct slice *value);

/* By name; a symlink's target too. */
int view_attributes(struct view view, uint64_t ino, value_fn each, void *context);

/* Settings belong to the whole volume, so only the view's moment matters. -ENOENT if absent. */
int view_setting(struct view view, struct slice name, struct slice *value);
int view_settings(struct view view, struct slice prefix, value_fn each, void *context);

/* Notes have no past, and a reader may see one that is newer than itself. -ENOENT if absent. */
int reader_note(struct reader *reader, struct slice name, struct slice *value);
int reader_notes(struct reader *reader, struct slice prefix, value_fn each, void *context);
