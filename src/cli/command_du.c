#include "cli/arguments.h"
#include "cli/dropping.h"
#include "cli/format.h"

#define BAR_WIDTH 24

static const struct command_option option_depth = {"depth", 'd', "N",
                                                   "list paths N names below PATH; by default 1"};
static const struct command_option option_snapshots = {
    "snapshots", 0, "NAME,...", "measure as if these snapshots were deleted"};

static const char *const keys[] = {"live_bytes", "history_bytes", "reclaimable_bytes"};

static const struct column columns[] = {
    {.align_right = true},  {.align_right = true}, {.align_right = true},
    {.style = STYLE_PLAIN}, /* the bar on a terminal, and otherwise the path */
    {.style = STYLE_PLAIN},
};

struct chart {
    struct table table;
    bool bars;
    int64_t largest; /* the first row is */
};

static int add_cell(struct table *table, const char *text)
{
    put_bytes(&table->cell, slice_text(text));
    return table_end_cell(table);
}

static int add_bar(struct chart *chart, const json_t *row)
{
    int64_t live = json_get_number(row, keys[0]);
    int64_t all = live + json_get_number(row, keys[1]);
    const int64_t ends[] = {live, all - json_get_number(row, keys[2]), all};
    static const char *const shades[] = {"█", "▒", "░"};
    chart->largest = chart->largest ?: all;
    int drawn = 0;
    for (size_t i = 0; i < COUNT_OF(ends) && chart->largest; i++) {
        for (; drawn + 0.5 < (double)ends[i] / (double)chart->largest * BAR_WIDTH; drawn++)
            put_bytes(&chart->table.cell, slice_text(shades[i]));
    }
    return table_end_cell(&chart->table);
}

static int add_sizes(struct table *table, const json_t *row)
{
    for (size_t i = 0; i < COUNT_OF(keys); i++) {
        put_size(&table->cell, json_get_number(row, keys[i]));
        TRY(table_end_cell(table));
    }
    return 0;
}

static int add_row(void *context, json_t *row)
{
    struct chart *chart = context;
    TRY(add_sizes(&chart->table, row));
    TRY(chart->bars ? add_bar(chart, row) : 0);
    put_path_or_dot(&chart->table.cell, row);
    return table_end_cell(&chart->table);
}

static int add_heading(struct chart *chart)
{
    TRY(add_cell(&chart->table, "live"));
    TRY(add_cell(&chart->table, "history"));
    TRY(add_cell(&chart->table, "reclaimable"));
    TRY(chart->bars ? add_cell(&chart->table, "█ live ▒ history ░ reclaimable") : 0);
    return add_cell(&chart->table, "path");
}

static int print_totals(struct chart *chart, const json_t *done)
{
    TRY(add_sizes(&chart->table, done));
    TRY(chart->bars ? add_cell(&chart->table, "") : 0);
    TRY(add_cell(&chart->table, "in all"));
    TRY(table_flush(&chart->table));
    AUTO_BUFFER text = {0};
    put_format(&text, "Sizes are before packing. On disk the whole store takes ");
    put_size(&text, json_get_number(done, "store_bytes"));
    put_format(&text, ", and its index ");
    put_size(&text, json_get_number(done, "index_bytes"));
    put_format(&text, ".\n");
    if (json_object_get(done, "snapshots_freed_bytes")) {
        put_format(&text, "Deleting those snapshots frees ");
        put_size(&text, json_get_number(done, "snapshots_freed_bytes"));
        put_format(&text, " under the present policies, and up to ");
        put_size(&text, json_get_number(done, "snapshots_exclusive_bytes"));
        put_format(&text, " with 'yore prune --before'.\n");
    }
    return output_buffer(&text);
}

static int print_chart(struct invocation *call, json_t *request)
{
    bool bars = isatty(STDOUT_FILENO);
    struct chart chart = {table_of(columns, COUNT_OF(columns) - !bars), .bars = bars};
    AUTO_JSON *done = NULL;
    int result = add_heading(&chart);
    if (result == 0)
        result = request_each(call, path_operand(call, 0), request, add_row, &chart, &done);
    if (result == 0)
        result = print_totals(&chart, done);
    table_free(&chart.table);
    return result;
}

static int print_json_row(void *context, json_t *row)
{
    TRY(json_set_text(row, "kind", "path"));
    return output_json(row);
}

static int print_json(struct invocation *call, json_t *request)
{
    AUTO_JSON *done = NULL;
    TRY(request_each(call, path_operand(call, 0), request, print_json_row, NULL, &done));
    TRY(json_set_text(done, "kind", "total"));
    return output_json(done);
}

static int add_snapshots(struct invocation *call, json_t *request)
{
    AUTO_BUFFER all = {0};
    AUTO_JSON *names = json_array();
    put_option_values(&all, call, &option_snapshots);
    for (const char *name = buffer_text(&all); *name;) {
        size_t size = strcspn(name, ",");
        if (json_array_append_new(names, json_stringn(name, size)) < 0)
            return usage_error(call, "give --snapshots names or times, with commas between them");
        name += size + (name[size] == ',');
    }
    return json_object_set(request, option_snapshots.name, names) < 0 ? -ENOMEM : 0;
}

static int run(struct invocation *call)
{
    AUTO_JSON *request = request_new(call);
    int64_t depth = 1;
    TRY(option_count(call, &option_depth, &depth));
    TRY(json_set_number(request, option_depth.name, depth));
    TRY(add_snapshots(call, request));
    return option_given(call, &option_json) ? print_json(call, request)
                                            : print_chart(call, request);
}

const struct command command_du = {
    .name = "du",
    .usage = "[PATH] [--depth N] [--snapshots NAME,...] [--json]",
    .summary = "show what takes the space",
    .details = "Lists what is in PATH, by default this directory, largest first and deleted files\n"
               "too: the bytes of the present, those that only the past has, and the part of\n"
               "those that 'yore prune' would free. Only the mount's owner and root may do this.\n",
    .example = "yore du ~/notes --snapshots before-upgrade",
    .options = OPTIONS(&option_depth, &option_snapshots, &option_json),
    .max_operands = 1,
    .run = run,
};
