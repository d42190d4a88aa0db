#include "cli/arguments.h"
#include "cli/format.h"
#include "cli/request.h"

static int add_row(struct table *table, const json_t *row, void *context)
{
    put_field(&table->cell, row, "path");
    TRY(table_end_cell(table));
    const json_t *sides = json_object_get(row, "sides");
    for (size_t i = 0; i < json_array_size(sides); i++) {
        put_bytes(&table->cell, slice_text(i ? ", " : ""));
        put_field(&table->cell, json_array_get(sides, i), "name");
    }
    return table_end_cell(table);
}

static int run(struct invocation *call)
{
    static const struct column columns[] = {{.style = STYLE_PLAIN}, {.style = STYLE_QUIET}};
    AUTO_JSON *request = request_new(call);
    return request_list(call, path_operand(call, 0), request,
                        &(struct listing){columns, COUNT_OF(columns), .add_row = add_row});
}

const struct command command_conflicts = {
    .name = "conflicts",
    .usage = "[PATH] [--json]",
    .summary = "list the files that two machines changed differently",
    .details = "Lists the conflicts of the volume that holds PATH, by their paths from its root.\n"
               "Each is a directory with one entry for each side. Delete the entry that you do\n"
               "not want, and the other becomes the file again, on every machine.\n",
    .example = "yore conflicts ~/thesis",
    .options = OPTIONS(&option_json),
    .max_operands = 1,
    .names_volume = true,
    .run = run,
};
