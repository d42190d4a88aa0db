#include <inttypes.h>

#include "cli/arguments.h"
#include "cli/format.h"
#include "cli/pager.h"
#include "cli/patch.h"
#include "cli/request.h"

static const struct command_option option_from = {"since", 0, "MOMENT", "the old side"};
static const struct command_option option_to = {"at", 0, "MOMENT",
                                                "the new side; by default the present"};
static const struct command_option option_summary = {
    "summary", 0, NULL, "only list added, changed, renamed and removed paths"};

static const struct column columns[] = {{.style = STYLE_MOMENT}, {.style = STYLE_PLAIN}};

struct printer {
    struct invocation *call;
    bool is_terminal;
    struct table table;
    struct pager pager;
    struct patch_texts texts;
    size_t rows;
    size_t unreadable; /* files whose content could not be compared */
};

static void printer_end(struct printer *printer)
{
    table_free(&printer->table);
    patch_texts_free(&printer->texts);
    pager_close(&printer->pager);
}

static bool differs(const json_t *row, const char *old, const char *new)
{
    return json_object_get(row, old) && json_object_get(row, new) &&
           json_get_number(row, old) != json_get_number(row, new);
}

static void put_notes(struct buffer *cell, const json_t *row)
{
    bool has_mode = differs(row, "old_mode", "mode");
    bool has_owner = differs(row, "old_uid", "uid") || differs(row, "old_gid", "gid");
    bool same_content = field_is(row, "content", "same");
    if (field_is(row, "effect", "renamed") && !same_content)
        put_format(cell, "  (and changed)");
    if (has_mode)
        put_format(cell, "  (mode %" PRIo64 " -> %" PRIo64 ")", json_get_number(row, "old_mode"),
                   json_get_number(row, "mode"));
    if (has_owner)
        put_format(cell, "  (owner %" PRId64 ":%" PRId64 " -> %" PRId64 ":%" PRId64 ")",
                   json_get_number(row, "old_uid"), json_get_number(row, "old_gid"),
                   json_get_number(row, "uid"), json_get_number(row, "gid"));
    if (field_is(row, "effect", "changed") && same_content && !has_mode && !has_owner)
        put_format(cell, "  (attributes)");
}

static int add_summary(struct table *table, const json_t *row)
{
    put_field(&table->cell, row, "effect");
    TRY(table_end_cell(table));
    if (field_is(row, "effect", "renamed")) {
        put_row_path(&table->cell, row, "from");
        put_format(&table->cell, " -> ");
    }
    put_row_path(&table->cell, row, "path");
    put_notes(&table->cell, row);
    return table_end_cell(table);
}

static int print_lines(const struct printer *printer, const struct buffer *lines, bool is_header)
{
    if (!printer->is_terminal)
        return output_buffer(lines);
    AUTO_BUFFER shown = {0};
    TRY(buffer_status(lines));
    put_patch_for_terminal(&shown, buffer_slice(lines), is_header, printer->table.coloured);
    return output_buffer(&shown);
}

static int print_row(void *context, json_t *row)
{
    struct printer *printer = context;
    int taken = patch_take_text(&printer->texts, row);
    if (taken)
        return taken < 0 ? taken : 0;
    printer->rows++;
    AUTO_BUFFER hunks = {0};
    if (field_is(row, "content", "text"))
        TRY(put_hunks(&hunks, &printer->texts, &printer->call->error));
    buffer_clear(&printer->texts.old);
    buffer_clear(&printer->texts.new);
    printer->unreadable += field_is(row, "content", "forbidden") ||
                           field_is(row, "content", "damaged") ||
                           field_is(row, "content", "dropped");

    if (option_given(printer->call, &option_json)) {
        TRY(hunks.size ? json_set_bytes(row, "hunks", buffer_slice(&hunks)) : 0);
        return output_json(row);
    }
    pager_open(&printer->pager);
    if (option_given(printer->call, &option_summary))
        return add_summary(&printer->table, row);
    AUTO_BUFFER header = {0};
    if (patch_covers(row))
        put_patch_header(&header, row, hunks.size > 0);
    TRY(print_lines(printer, &header, true));
    return print_lines(printer, &hunks, false);
}

static int run(struct invocation *call)
{
    if (!option_given(call, &option_from))
        return usage_error(call, "say what to compare with, such as --since ~1 or --since 1h-ago");
    AUTO_JSON *request = request_new(call);
    TRY(request_add_moment(request, call, &option_from));
    TRY(request_add_moment(request, call, &option_to));
    TRY(request_add_flag(request, call, &option_summary));
    CLEANUP(printer_end)
    struct printer printer = {call, isatty(STDOUT_FILENO), table_of(columns, COUNT_OF(columns)),
                              .pager = pager_for(call)};
    int result = request_each(call, path_operand(call, 0), request, print_row, &printer, NULL);
    TRY(table_flush(&printer.table));
    if (result == 0 && printer.rows == 0)
        return explain_emptiness(call, path_operand(call, 0));
    if (result == 0 && printer.unreadable)
        return error_set(&call->error, -EIO,
                         "the content of %zu file%s could not be read, and is left out; "
                         "the output says why",
                         printer.unreadable, plural((int64_t)printer.unreadable));
    return result;
}

const struct command command_diff = {
    .name = "diff",
    .usage = "[PATH] --since MOMENT [--at MOMENT] [--summary] [--json]",
    .summary = "show what changed between two moments",
    .details = "Prints a unified diff of PATH, by default this directory, and of all below it.\n"
               "Its paths start at the root of the volume, where 'patch -p1' applies it.\n",
    .example = "yore diff notes --since yesterday",
    .options = OPTIONS(&option_from, &option_to, &option_summary, &option_json, &option_no_pager),
    .max_operands = 1,
    .run = run,
};
