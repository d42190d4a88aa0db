/*
 * What the rows of the index mean. Numbers in keys are big-endian and of fixed width, names end
 * with a zero byte, and change numbers are inverted so that the newest row of a subject is first.
 *
 *   kind       key                                       value
 *   INODE      line ino change                           versions, suspect, the inode
 *   NAME       line directory cookie name change         type, target, counted
 *   LINK       line ino directory name change            present
 *   ATTRIBUTE  line ino name change                      present, value
 *   CHUNK      line ino chunk change                     see store/chunk.h
 *   SETTING    0 name change                             present, value
 *   LIVE       directory cookie name                     type, target
 *   CHANGE     change                                    line, position, time
 *   CLOCK      change at which the clock had gone back   time
 *   LINE       id                                        parent, fork
 *   NOTE       name                                      value
 *   DAMAGE     position                                  the rest of struct damage
 *
 * The first six are versioned: a key is a subject and a change. A line that has no row for a
 * subject at some moment has what its parent had where the line starts.
 */
#pragma once

#include "store/timeline.h"

/* An index of another layout is built anew. */
#define INDEX_LAYOUT 1

enum row_kind {
    ROW_CHECKPOINT = '!',
    ROW_ATTRIBUTE = 'a',
    ROW_LINK = 'b',
    ROW_CHANGE = 'c',
    ROW_CHUNK = 'd',
    ROW_LINE = 'f',
    ROW_INODE = 'i',
    ROW_LIVE = 'l',
    ROW_NAME = 'n',
    ROW_NOTE = 'o',
    ROW_SETTING = 's',
    ROW_CLOCK = 't',
    ROW_DAMAGE = 'z',
};

enum {
    NARROW = 6, /* the width of a change, line or chunk number */
    WIDE = 8,
};

static inline void key_start(struct key *key, enum row_kind kind)
{
    key->bytes[0] = (uint8_t)kind;
    key->size = 1;
}

static inline void key_add_number(struct key *key, uint64_t number, size_t width)
{
    uint64_t big = htobe64(number);
    memcpy(key->bytes + key->size, (const uint8_t *)&big + sizeof big - width, width);
    key->size += width;
}

static inline void key_add_change(struct key *key, uint64_t change)
{
    key_add_number(key, CHANGE_LIMIT - change, NARROW);
}

void key_add_bytes(struct key *key, struct slice bytes);
void key_add_name(struct key *key, struct slice name);

/* Starts the subject of a versioned row. */
static inline void key_of_inode(struct key *key, enum row_kind kind, uint64_t line, uint64_t ino)
{
    key_start(key, kind);
    key_add_number(key, line, NARROW);
    key_add_number(key, ino, WIDE);
}

static inline void key_of_setting(struct key *key)
{
    key_start(key, ROW_SETTING);
    key_add_number(key, MAIN_LINE, NARROW);
}

uint64_t name_cookie(const struct reader *reader, struct slice name);

/* Reading keys. */
uint64_t get_number(struct decoder *decoder, size_t width);
struct slice get_name(struct decoder *decoder); /* all the rest */

/* 0, or -EUCLEAN if a row that passed its checksum did not decode. */
int row_status(struct reader *reader, const struct decoder *decoder);

/* The value of the row with exactly this key; -ENOENT if there is none. */
int row_get(struct reader *reader, const struct key *key, struct slice *value);

struct row {
    uint64_t change;
    struct slice value;
};

/* The newest row of `subject` that the view sees; -ENOENT if none. It sets the key's line. */
int row_find(struct view view, struct key *subject, struct row *row);

/*
 * For each subject that starts with the first `prefix_size` bytes of `from` and is not before
 * `from`, the row that row_find would give. `rest` is the subject after the prefix, and is valid
 * during the call only.
 */
typedef int (*row_fn)(void *context, struct slice rest, const struct row *row);
int rows_walk(struct view view, const struct key *from, size_t prefix_size, row_fn each,
              void *context);

/* Moves the view to where its line starts in the parent line. -ENOENT for the main line. */
int view_to_parent(struct view *view);

void put_inode_row(struct buffer *value, const struct inode *inode);
void put_entry_row(struct buffer *value, const struct entry *entry);
void put_stub_row(struct buffer *value, const struct stub *stub);
void put_damage_row(struct buffer *value, const struct damage *damage);
