#include "cli/log_text.h"

#include <inttypes.h>

#define OPS_NAMED 3
#define SNAPSHOTS_NAMED 3

const struct column log_columns[LOG_COLUMNS] = {
    {.style = STYLE_MOMENT}, {.style = STYLE_QUIET}, {.style = STYLE_PLAIN}, {.style = STYLE_PLAIN},
    {.style = STYLE_PLAIN},  {.align_right = true},  {.style = STYLE_PLAIN},
};

/* Names the first `limit` of a list that has `unlisted` more, and counts the rest. */
static void put_list(struct buffer *buffer, const json_t *list, size_t limit, int64_t unlisted)
{
    size_t count = json_array_size(list);
    for (size_t i = 0; i < min_u64(count, limit); i++) {
        const char *text = json_string_value(json_array_get(list, i));
        put_format(buffer, "%s%s", i ? ", " : "", text ? text : "");
    }
    if (count > limit)
        put_format(buffer, " +%" PRId64, (int64_t)(count - limit) + unlisted);
}

/* Whether the op leaves open what happened to this file, as that of a restore does. */
static bool needs_effect(const json_t *row)
{
    static const char *const plain[] = {"init",  "create", "mkdir",  "symlink",
                                        "mknod", "link",   "unlink", "rmdir"};
    for (size_t i = 0; i < COUNT_OF(plain); i++) {
        if (field_is(row, "op", plain[i]))
            return false;
    }
    return !field_is(row, "effect", "changed") && !field_is(row, "effect", "renamed");
}

static void put_notes(struct buffer *buffer, const json_t *row)
{
    if (json_object_get(row, "length")) {
        int64_t length = json_get_number(row, "length");
        put_format(buffer, "  (%" PRId64 " byte%s at %" PRId64 ")", length, plural(length),
                   json_get_number(row, "offset"));
    }
    if (needs_effect(row)) {
        put_format(buffer, "  (");
        put_field(buffer, row, "effect");
        put_u8(buffer, ')');
    }
    if (json_get_number(row, "versions") > 1)
        put_format(buffer, "  (%" PRId64 " versions dropped)", json_get_number(row, "versions"));
    else if (json_get_flag(row, "dropped"))
        put_format(buffer, "  (dropped)");
    const json_t *snapshots = json_object_get(row, "snapshots");
    if (snapshots) {
        put_format(buffer, "  (snapshot%s ", json_array_size(snapshots) > 1 ? "s" : "");
        put_list(buffer, snapshots, SNAPSHOTS_NAMED, json_get_number(row, "more_snapshots"));
        put_u8(buffer, ')');
    }
}

static int add_field(struct table *table, const json_t *row, const char *key)
{
    put_field(&table->cell, row, key);
    return table_end_cell(table);
}

static int add_origin(struct table *table, const json_t *row, struct user_cache *users)
{
    put_local_time(&table->cell, json_get_number(row, "time_ns"));
    TRY(table_end_cell(table));
    put_user(&table->cell, users, (uid_t)json_get_number(row, "uid"));
    if (json_object_get(row, "machine")) {
        put_u8(&table->cell, '@');
        put_field(&table->cell, row, "machine");
    }
    TRY(table_end_cell(table));
    return add_field(table, row, "program");
}

int log_add_cells(struct table *table, const json_t *row, struct user_cache *users)
{
    struct buffer *cell = &table->cell;
    TRY(add_field(table, row, json_object_get(row, "before") ? "before" : "moment"));
    TRY(add_origin(table, row, users));
    TRY(add_field(table, row, "op"));
    if (field_is(row, "type", "file") && !json_get_flag(row, "dropped"))
        put_size(cell, json_get_number(row, "size"));
    TRY(table_end_cell(table));
    if (json_object_get(row, "from")) {
        put_row_path(cell, row, "from");
        put_format(cell, field_is(row, "op", "exchange") ? " <-> " : " -> ");
    }
    put_row_path(cell, row, "path");
    put_notes(cell, row);
    return table_end_cell(table);
}

int log_add_command(struct table *table, const json_t *row, struct user_cache *users)
{
    TRY(add_field(table, row, "command"));
    TRY(add_origin(table, row, users));
    put_list(&table->cell, json_object_get(row, "ops"), OPS_NAMED, 0);
    TRY(table_end_cell(table));
    int64_t files = json_get_number(row, "files");
    put_format(&table->cell, "%" PRId64 " file%s", files, files == 1 ? " " : "s");
    TRY(table_end_cell(table));
    put_row_path(&table->cell, row, "path");
    return table_end_cell(table);
}
