#include "base/error.h"
#include "store/pack/shelf.h"
#include "store/rows.h"

void reader_end(struct reader *reader)
{
    index_end(&reader->index);
    shelf_release(&reader->shelf);
}

int reader_line(struct reader *reader, uint64_t id, struct line *line)
{
    if (id == MAIN_LINE || id > reader->head)
        return -ENOENT;
    struct key key;
    key_start(&key, ROW_LINE);
    key_add_number(&key, id, NARROW);
    struct slice value;
    TRY(row_get(reader, &key, &value));
    struct decoder decoder = decoder_of(value);
    line->id = id;
    line->parent = get_at_most(&decoder, id - 1);
    line->fork = get_varint(&decoder);
    return row_status(reader, &decoder);
}

/* Carries a public callback through rows_walk. */
struct visit {
    struct reader *reader;
    union {
        inode_fn inode;
        entry_fn entry;
        link_fn link;
        value_fn value;
    };
    void *context;
    bool removed_too;
    struct slice prefix;
};

static int decode_inode(struct reader *reader, uint64_t ino, const struct row *row,
                        struct inode *inode)
{
    struct decoder decoder = decoder_of(row->value);
    uint64_t derived = get_varint(&decoder);
    inode->ino = ino;
    get_inode(&decoder, inode, row->change, 0);
    inode->versions = derived >> 1;
    inode->suspect = derived & 1;
    return row_status(reader, &decoder);
}

int view_inode(struct view view, uint64_t ino, struct inode *inode)
{
    struct key subject;
    key_of_inode(&subject, ROW_INODE, view.line, ino);
    struct row row;
    TRY(row_find(view, &subject, &row));
    return decode_inode(view.reader, ino, &row, inode);
}

static int visit_inode(void *context, struct slice rest, const struct row *row)
{
    const struct visit *visit = context;
    struct decoder key = decoder_of(rest);
    struct inode inode;
    TRY(decode_inode(visit->reader, get_number(&key, WIDE), row, &inode));
    return visit->inode(visit->context, &inode);
}

int view_inodes(struct view view, uint64_t after, inode_fn each, void *context)
{
    struct key from;
    key_of_inode(&from, ROW_INODE, view.line, after + 1);
    struct visit visit = {.reader = view.reader, .inode = each, .context = context};
    return rows_walk(view, &from, from.size - WIDE, visit_inode, &visit);
}

int reader_has_inodes(struct reader *reader, uint64_t from, uint64_t to)
{
    for (uint64_t line = MAIN_LINE;;) {
        struct key key;
        key_of_inode(&key, ROW_INODE, line, from);
        struct cursor cursor;
        TRY(cursor_seek(&cursor, &reader->index, slice_of(key.bytes, 1), key_slice(&key)));
        if (!cursor.valid)
            return 0;
        struct decoder found = decoder_of(slice_after(cursor.key, 1));
        uint64_t next = get_number(&found, NARROW);
        if (next == line && get_number(&found, WIDE) < to)
            return 1;
        line = max_u64(next, line + 1);
    }
}

static int decode_entry(struct reader *reader, const struct row *row, struct entry *entry)
{
    struct decoder decoder = decoder_of(row->value);
    entry->change = row->change;
    entry->type = get_varint32(&decoder) << TYPE_SHIFT;
    entry->target = entry->type ? get_u64(&decoder) : 0;
    entry->counted = get_signed(&decoder);
    return row_status(reader, &decoder);
}

int view_lookup(struct view view, uint64_t directory, struct slice name, struct entry *entry)
{
    *entry = (struct entry){.name = name};
    if (!name_is_valid(name))
        return -ENOENT;
    entry->cookie = name_cookie(view.reader, name);
    struct key subject;
    key_of_inode(&subject, ROW_NAME, view.line, directory);
    key_add_number(&subject, entry->cookie, WIDE);
    key_add_name(&subject, name);
    struct row row;
    TRY(row_find(view, &subject, &row));
    TRY(decode_entry(view.reader, &row, entry));
    return entry->target ? 0 : -ENOENT;
}

static int visit_entry(void *context, struct slice rest, const struct row *row)
{
    const struct visit *visit = context;
    struct decoder key = decoder_of(rest);
    struct entry entry = {.cookie = get_number(&key, WIDE)};
    entry.name = get_name(&key);
    TRY(decode_entry(visit->reader, row, &entry));
    return entry.target || visit->removed_too ? visit->entry(visit->context, &entry) : 0;
}

static int list(struct view view, uint64_t directory, uint64_t after, struct visit visit)
{
    struct key from;
    key_of_inode(&from, ROW_NAME, view.line, directory);
    key_add_number(&from, after + 1, WIDE);
    visit.reader = view.reader;
    return rows_walk(view, &from, from.size - WIDE, visit_entry, &visit);
}

int view_list(struct view view, uint64_t directory, uint64_t after, entry_fn each, void *context)
{
    return list(view, directory, after, (struct visit){.entry = each, .context = context});
}

int view_list_all(struct view view, uint64_t directory, uint64_t after, entry_fn each,
                  void *context)
{
    return list(view, directory, after,
                (struct visit){.entry = each, .context = context, .removed_too = true});
}

/* As rows_walk, for rows that have no versions. */
static int scan(struct visit *visit, const struct key *from, size_t prefix_size, row_fn each)
{
    struct cursor cursor;
    TRY(cursor_seek(&cursor, &visit->reader->index, slice_of(from->bytes, prefix_size),
                    key_slice(from)));
    while (cursor.valid) {
        int result =
            each(visit, slice_after(cursor.key, prefix_size), &(struct row){0, cursor.value});
        if (result)
            return result;
        TRY(cursor_next(&cursor));
    }
    return 0;
}

int reader_list_live(struct reader *reader, uint64_t directory, uint64_t after, entry_fn each,
                     void *context)
{
    struct key from;
    key_start(&from, ROW_LIVE);
    key_add_number(&from, directory, WIDE);
    key_add_number(&from, after + 1, WIDE);
    struct visit visit = {.reader = reader, .entry = each, .context = context};
    return scan(&visit, &from, from.size - WIDE, visit_entry);
}

int view_name_versions(struct view view, uint64_t directory, struct slice name, uint64_t *count)
{
    struct entry entry;
    struct inode inode = {0};
    int result = view_lookup(view, directory, name, &entry);
    if (result == 0)
        result = view_inode(view, entry.target, &inode);
    *count = (uint64_t)entry.counted + inode.versions;
    return or_absent(result);
}

static bool is_present(const struct row *row)
{
    return row->value.size && row->value.data[0];
}

static int visit_link(void *context, struct slice rest, const struct row *row)
{
    const struct visit *visit = context;
    struct decoder key = decoder_of(rest);
    struct link link = {get_number(&key, WIDE), .present = is_present(row), .change = row->change};
    link.name = get_name(&key);
    return visit->link(visit->context, &link);
}

int view_links(struct view view, uint64_t ino, link_fn each, void *context)
{
    struct key from;
    key_of_inode(&from, ROW_LINK, view.line, ino);
    return rows_walk(view, &from, from.size, visit_link,
                     &(struct visit){.link = each, .context = context});
}

static int find_value(struct view view, struct key *subject, struct slice name, size_t limit,
                      struct slice *value)
{
    if (name.size > limit || (name.size && memchr(name.data, 0, name.size)))
        return -ENOENT;
    key_add_name(subject, name);
    struct row row;
    TRY(row_find(view, subject, &row));
    if (!is_present(&row))
        return -ENOENT;
    *value = slice_after(row.value, 1);
    return 0;
}

/* Puts back the part of the name that the caller's prefix took. */
static int pass_value(const struct visit *visit, struct slice rest, struct slice value)
{
    struct decoder key = decoder_of(rest);
    struct key name;
    key_set(&name, visit->prefix);
    key_add_bytes(&name, get_name(&key));
    return visit->value(visit->context, key_slice(&name), value);
}

static int visit_value(void *context, struct slice rest, const struct row *row)
{
    return is_present(row) ? pass_value(context, rest, slice_after(row->value, 1)) : 0;
}

int view_attribute(struct view view, uint64_t ino, struct slice name, struct slice *value)
{
    struct key subject;
    key_of_inode(&subject, ROW_ATTRIBUTE, view.line, ino);
    return find_value(view, &subject, name, NAME_LIMIT, value);
}

int view_attributes(struct view view, uint64_t ino, value_fn each, void *context)
{
    struct key from;
    key_of_inode(&from, ROW_ATTRIBUTE, view.line, ino);
    return rows_walk(view, &from, from.size, visit_value,
                     &(struct visit){.value = each, .context = context});
}

int view_setting(struct view view, struct slice name, struct slice *value)
{
    struct key subject;
    key_of_setting(&subject);
    view.line = MAIN_LINE;
    return find_value(view, &subject, name, SETTING_KEY_LIMIT, value);
}

int view_settings(struct view view, struct slice prefix, value_fn each, void *context)
{
    if (prefix.size > SETTING_KEY_LIMIT)
        return 0;
    struct key from;
    key_of_setting(&from);
    key_add_bytes(&from, prefix);
    view.line = MAIN_LINE;
    return rows_walk(view, &from, from.size, visit_value,
                     &(struct visit){.value = each, .context = context, .prefix = prefix});
}

int reader_note(struct reader *reader, struct slice name, struct slice *value)
{
    if (name.size > SETTING_KEY_LIMIT)
        return -ENOENT;
    struct key key;
    key_start(&key, ROW_NOTE);
    key_add_name(&key, name);
    return row_get(reader, &key, value);
}

static int visit_note(void *context, struct slice rest, const struct row *row)
{
    return pass_value(context, rest, row->value);
}

int reader_notes(struct reader *reader, struct slice prefix, value_fn each, void *context)
{
    if (prefix.size > SETTING_KEY_LIMIT)
        return 0;
    struct key from;
    key_start(&from, ROW_NOTE);
    key_add_bytes(&from, prefix);
    struct visit visit = {.reader = reader, .value = each, .context = context, .prefix = prefix};
    return scan(&visit, &from, from.size, visit_note);
}
