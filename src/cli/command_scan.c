#include <inttypes.h>

#include "cli/arguments.h"
#include "cli/confirm.h"
#include "cli/format.h"
#include "cli/request.h"
#include "mount/mountpoint.h"

static const struct command_option option_dismiss = {
    "dismiss", 0, NULL, "first clear the conflicts that 'yore status' lists"};

/* Without a table it prints JSON. */
static int print_row(void *context, json_t *row)
{
    struct table *table = context;
    if (!table)
        return output_json(row);
    put_field(&table->cell, row, "found");
    TRY(table_end_cell(table));
    put_field(&table->cell, row, "path");
    const char *cause = json_get_text(row, "cause");
    if (cause)
        put_format(&table->cell, " (%s)", cause);
    return table_end_cell(table);
}

static int run(struct invocation *call)
{
    static const struct column columns[] = {{.style = STYLE_QUIET}, {.style = STYLE_PLAIN}};
    AUTO_TABLE table = table_of(columns, COUNT_OF(columns));
    AUTO_JSON *request = request_new(call);
    AUTO_JSON *done = NULL;
    TRY(request_add_flag(request, call, &option_dry_run));
    TRY(request_add_flag(request, call, &option_dismiss));
    struct table *rows = option_given(call, &option_json) ? NULL : &table;
    AUTO_BUFFER point = {0};
    const char *path = mountpoint_for(path_operand(call, 0), &point);
    int result = request_each(call, path, request, print_row, rows, &done);
    TRY(table_flush(&table));
    TRY(result);
    int64_t conflicts = json_get_number(done, "conflicts");
    if (conflicts)
        output_notice("both sides had changed %" PRId64 " file%s; both contents are kept, and "
                      "'yore status' says where",
                      conflicts, plural(conflicts));
    return 0;
}

const struct command command_scan = {
    .name = "scan",
    .usage = "[PATH] [--dry-run] [--dismiss] [--json]",
    .summary = "record changes made behind the mount's back",
    .details = "Brings the plain copy of the volume that holds PATH up to date, then records and\n"
               "lists what else was done to those files, as by a shell that was inside the\n"
               "directory before it was mounted. Only the volume's owner may do this.\n",
    .example = "yore scan ~/notes",
    .options = OPTIONS(&option_dry_run, &option_dismiss, &option_json),
    .max_operands = 1,
    .names_volume = true,
    .run = run,
};
