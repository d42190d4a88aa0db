#include "cli/dropping.h"

#include <inttypes.h>

#include "base/text.h"
#include "cli/arguments.h"
#include "cli/confirm.h"
#include "cli/format.h"

static const struct column columns[] = {
    {.align_right = true},   /* versions */
    {.style = STYLE_QUIET},  /* reason */
    {.style = STYLE_MOMENT}, /* moments */
    {.style = STYLE_PLAIN},  /* path */
};

struct report {
    bool as_json;
    struct table table;
    struct buffer holders; /* escaped lines */
};

static void report_free(struct report *report)
{
    table_free(&report->table);
    buffer_free(&report->holders);
}

void put_path_or_dot(struct buffer *buffer, const json_t *row)
{
    size_t start = buffer->size;
    put_field(buffer, row, "path");
    if (buffer->size == start)
        put_u8(buffer, '.');
}

/* Changes that complete no version are worth naming only where they are all that goes. */
static void put_amount(struct buffer *buffer, const json_t *row)
{
    int64_t versions = json_get_number(row, "versions");
    if (versions)
        put_amount_of(buffer, versions, "version");
    else
        put_amount_of(buffer, json_get_number(row, "changes"), "change");
}

static void put_line(struct buffer *buffer, const json_t *row)
{
    if (json_object_get(row, "clone")) {
        put_format(buffer, " in the clone ");
        put_field(buffer, row, "clone");
    } else if (json_object_get(row, "line")) {
        put_format(buffer, " on a line with no name");
    }
}

static int add_loss(struct table *table, const json_t *row)
{
    put_amount(&table->cell, row);
    TRY(table_end_cell(table));
    put_field(&table->cell, row, "reason");
    TRY(table_end_cell(table));
    put_field(&table->cell, row, "first");
    put_u8(&table->cell, '-');
    put_field(&table->cell, row, "last");
    TRY(table_end_cell(table));
    put_path_or_dot(&table->cell, row);
    put_line(&table->cell, row);
    return table_end_cell(table);
}

static int add_holder(struct buffer *holders, const json_t *row)
{
    AUTO_BUFFER text = {0};
    if (field_is(row, "kind", "remote")) {
        put_format(&text, "the remote and the other machines: run 'yore prune --remote' here, and "
                          "'yore purge' on each of them");
    } else if (field_is(row, "kind", "damaged")) {
        put_format(&text,
                   "perhaps the files that a repair set aside: delete the store's folder damaged/");
    } else {
        put_path_or_dot(&text, row);
        if (!json_get_flag(row, "current")) {
            put_format(&text, " at ");
            put_field(&text, row, "moment");
        }
        put_line(&text, row);
        put_format(&text, field_is(row, "kind", "copy")   ? ", a copy"
                          : field_is(row, "kind", "open") ? ", which a program has open"
                                                          : ", which the plain copy still needs");
    }
    put_format(holders, "  ");
    put_escaped(holders, buffer_slice(&text));
    put_u8(holders, '\n');
    return buffer_status(&text);
}

static int take_row(void *context, json_t *row)
{
    struct report *report = context;
    if (report->as_json)
        return output_json(row);
    return field_is(row, "kind", "dropped") ? add_loss(&report->table, row)
                                            : add_holder(&report->holders, row);
}

static void put_dropped(struct buffer *text, const json_t *done)
{
    bool dry_run = json_get_flag(done, "dry_run");
    int64_t lines = json_get_number(done, "lines");
    int64_t snapshots = json_get_number(done, "snapshots");
    int64_t freed = json_get_number(done, "freed_bytes");
    if (json_get_number(done, "changes") + lines + snapshots + freed == 0) {
        put_format(text, "Nothing to drop.\n");
        return;
    }
    put_format(text, dry_run ? "Would drop " : "Dropped ");
    put_amount(text, done);
    if (lines) {
        put_format(text, ", ");
        put_amount_of(text, lines, "unused line");
    }
    if (snapshots) {
        put_format(text, ", ");
        put_amount_of(text, snapshots, "scheduled snapshot");
    }
    put_format(text, dry_run ? ", and free about " : ", and freed ");
    put_size(text, freed);
    put_format(text, ".\n");
}

static void put_kept(struct buffer *text, int64_t count, const char *reason)
{
    if (count == 0)
        return;
    put_amount_of(text, count, "version");
    put_format(text, " kept %s.\n", reason);
}

static int print_summary(struct report *report, const json_t *done)
{
    AUTO_BUFFER text = {0};
    TRY(table_flush(&report->table));
    put_dropped(&text, done);
    put_kept(&text, json_get_number(done, "protected"), "by min-age or min-versions");
    put_kept(&text, json_get_number(done, "unerased") ? 0 : json_get_number(done, "held"),
             "for snapshots, clones, open files or a sync");
    if (report->holders.size) {
        put_format(&text, "The same content is still in:\n");
        put_bytes(&text, buffer_slice(&report->holders));
    }
    return output_buffer(&text);
}

static int send_and_print(struct invocation *call, const char *path, json_t *request, bool dry_run)
{
    CLEANUP(report_free)
    struct report report = {option_given(call, &option_json),
                            .table = table_of(columns, COUNT_OF(columns))};
    AUTO_JSON *done = NULL;
    TRY(json_set_flag(request, option_dry_run.name, dry_run));
    TRY(request_each(call, path, request, take_row, &report, &done));
    TRY(report.as_json ? output_json(done) : print_summary(&report, done));
    if (json_get_number(done, "unerased") && !dry_run)
        return error_set(&call->error, -EBUSY,
                         "part of that past is in use and was not erased; run this again once no "
                         "program has it open and the plain copy is current");
    return 0;
}

int request_dropping(struct invocation *call, const char *path, json_t *request)
{
    return send_and_print(call, path, request, option_given(call, &option_dry_run));
}

int confirm_dropping(struct invocation *call, const char *path, json_t *request, const char *what)
{
    if (option_given(call, &option_dry_run))
        return request_dropping(call, path, request);
    if (!option_given(call, &option_yes) && can_ask() && !option_given(call, &option_json))
        TRY(send_and_print(call, path, request, true));
    TRY(confirm(call, "Drop %s for good?", what));
    return request_dropping(call, path, request);
}
