#include "store/rows.h"

#include <assert.h>
#include <xxhash.h>

#include "store/log.h"

#define FIRST_COOKIE 3

void key_add_bytes(struct key *key, struct slice bytes)
{
    assert(key->size + bytes.size + 1 + NARROW <= KEY_LIMIT);
    slice_copy(key->bytes + key->size, bytes);
    key->size += bytes.size;
}

void key_add_name(struct key *key, struct slice name)
{
    key_add_bytes(key, name);
    key->bytes[key->size++] = 0;
}

uint64_t name_cookie(const struct reader *reader, struct slice name)
{
    /* Cookies reach users, and must not give the salt away. */
    uint64_t seed = XXH3_64bits(&reader->log->salt, sizeof reader->log->salt) >> 16;
    return (XXH3_64bits_withSeed(name.data, name.size, seed) >> 2) + FIRST_COOKIE;
}

uint64_t get_number(struct decoder *decoder, size_t width)
{
    uint64_t big = 0;
    slice_copy((uint8_t *)&big + sizeof big - width, get_bytes(decoder, width));
    return be64toh(big);
}

struct slice get_name(struct decoder *decoder)
{
    struct slice name = get_bytes(decoder, decoder->rest.size - 1);
    get_u8(decoder);
    return name;
}

int row_status(struct reader *reader, const struct decoder *decoder)
{
    return decoder->failed ? index_mark_damaged(&reader->index) : 0;
}

int row_get(struct reader *reader, const struct key *key, struct slice *value)
{
    struct cursor cursor;
    TRY(cursor_find(&cursor, &reader->index, key_slice(key), key_slice(key)));
    if (!cursor.valid)
        return -ENOENT;
    *value = cursor.value;
    return 0;
}

int view_to_parent(struct view *view)
{
    struct line line;
    TRY(reader_line(view->reader, view->line, &line));
    view->line = line.parent;
    view->moment = min_u64(view->moment, line.fork);
    return 0;
}

static void set_line(struct key *key, uint64_t line)
{
    size_t size = key->size;
    key->size = 1;
    key_add_number(key, line, NARROW);
    key->size = size;
}

static struct row row_at(const struct cursor *cursor)
{
    struct decoder change = decoder_of(slice_after(cursor->key, cursor->key.size - NARROW));
    return (struct row){CHANGE_LIMIT - get_number(&change, NARROW), cursor->value};
}

int row_find(struct view view, struct key *subject, struct row *row)
{
    struct slice prefix = key_slice(subject);
    for (;;) {
        set_line(subject, view.line);
        key_add_change(subject, view.moment);
        struct slice key = key_slice(subject);
        subject->size = prefix.size;
        struct cursor cursor;
        TRY(cursor_find(&cursor, &view.reader->index, prefix, key));
        if (cursor.valid) {
            *row = row_at(&cursor);
            return 0;
        }
        TRY(view_to_parent(&view));
    }
}

/*
 * The first subject at or after `from` on any line that the view sees. If its newest row is the
 * view's answer, as it mostly is, that is `row`; otherwise row->change is 0.
 */
static int next_subject(struct view view, struct key *from, size_t prefix_size, struct key *subject,
                        struct row *row)
{
    subject->size = 0;
    int result = 0;
    for (; result == 0; result = view_to_parent(&view)) {
        set_line(from, view.line);
        set_line(subject, view.line);
        struct cursor cursor;
        TRY(cursor_seek(&cursor, &view.reader->index, slice_of(from->bytes, prefix_size),
                        key_slice(from)));
        if (!cursor.valid)
            continue;
        struct slice found = slice_of(cursor.key.data, cursor.key.size - NARROW);
        if (subject->size && slice_compare(found, key_slice(subject)) >= 0)
            continue;
        key_set(subject, found);
        *row = row_at(&cursor);
        if (row->change > view.moment)
            row->change = 0;
    }
    return result == -ENOENT && subject->size ? 0 : result;
}

int rows_walk(struct view view, const struct key *from, size_t prefix_size, row_fn each,
              void *context)
{
    struct key position;
    key_set(&position, key_slice(from));
    for (;;) {
        struct key subject;
        struct row row = {0};
        int result = next_subject(view, &position, prefix_size, &subject, &row);
        if (result < 0)
            return or_absent(result);
        if (!row.change)
            result = row_find(view, &subject, &row);
        if (result == 0)
            result = each(context, slice_after(key_slice(&subject), prefix_size), &row);
        else if (result == -ENOENT)
            result = 0;
        if (result)
            return result;
        key_set(&position, key_slice(&subject));
        key_add_change(&position, 0);
    }
}

void put_inode_row(struct buffer *value, const struct inode *inode)
{
    put_varint(value, inode->versions << 1 | inode->suspect);
    put_inode(value, inode, inode->change, 0);
}

void put_entry_row(struct buffer *value, const struct entry *entry)
{
    put_varint(value, entry->target ? entry->type >> TYPE_SHIFT : 0);
    if (entry->target)
        put_u64(value, entry->target);
    put_signed(value, entry->counted);
}

void put_stub_row(struct buffer *value, const struct stub *stub)
{
    put_varint(value, stub->line);
    put_varint(value, stub->position);
    put_u64(value, (uint64_t)stub->time);
}

void put_damage_row(struct buffer *value, const struct damage *damage)
{
    put_varint(value, damage->to);
    put_u8(value, damage->lost);
    put_varint(value, damage->after);
    put_varint(value, damage->before);
}
