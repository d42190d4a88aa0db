#include <inttypes.h>

#include "cli/arguments.h"
#include "cli/format.h"
#include "cli/request.h"

/* One line of the report: `put` shows the value under `key`. */
struct line {
    const char *label;
    const char *key;
    void (*put)(struct buffer *buffer, const json_t *object, const char *key);
};

static void put_size_field(struct buffer *buffer, const json_t *status, const char *key)
{
    put_size(buffer, json_get_number(status, key));
}

static void put_process(struct buffer *buffer, const json_t *status, const char *key)
{
    put_format(buffer, "process %" PRId64, json_get_number(status, key));
}

static void put_access(struct buffer *buffer, const json_t *status, const char *key)
{
    put_format(buffer, json_get_flag(status, key) ? "read-only" : "read and write");
}

static void put_newest(struct buffer *buffer, const json_t *status, const char *key)
{
    put_field(buffer, status, key);
    put_format(buffer, ", ");
    put_local_time(buffer, json_get_number(status, "time_ns"));
}

static const struct line lines[] = {
    {"Mounted at", "mountpoint", put_field},
    {"Store", "store", put_field},
    {"Daemon", "pid", put_process},
    {"Access", "read_only", put_access},
    {"Newest moment", "moment", put_newest},
    {"Durable up to", "durable", put_field},
    {"Store size", "store_bytes", put_size_field},
    {"Index size", "index_bytes", put_size_field},
    {"Free space", "free_bytes", put_size_field},
};

static int add_line(struct table *table, const struct line *line, const json_t *object)
{
    if (!json_object_get(object, line->key))
        return 0;
    put_bytes(&table->cell, slice_text(line->label));
    TRY(table_end_cell(table));
    line->put(&table->cell, object, line->key);
    return table_end_cell(table);
}

static int add_texts(struct table *table, const char *label, const json_t *list)
{
    for (size_t i = 0; i < json_array_size(list); i++) {
        const json_t *item = json_array_get(list, i);
        const char *own = json_get_text(item, "label");
        TRY(add_line(table, &(struct line){own ? own : label, "text", put_field}, item));
    }
    return 0;
}

static int print_status(const json_t *status)
{
    static const struct column columns[] = {{.style = STYLE_QUIET}, {.style = STYLE_PLAIN}};
    AUTO_TABLE table = table_of(columns, COUNT_OF(columns));
    for (size_t i = 0; i < COUNT_OF(lines); i++)
        TRY(add_line(&table, &lines[i], status));
    TRY(add_texts(&table, "", json_object_get(status, "lines")));
    TRY(add_texts(&table, "Warning", json_object_get(status, "warnings")));
    TRY(add_texts(&table, "Problem", json_object_get(status, "problems")));
    return table_flush(&table);
}

static int run(struct invocation *call)
{
    AUTO_JSON *request = request_new(call);
    AUTO_JSON *status = NULL;
    TRY(request_call(call, path_operand(call, 0), request, &status));
    if (option_given(call, &option_json))
        json_object_del(status, "lines"); /* they repeat other members, in words */
    TRY(option_given(call, &option_json) ? output_json(status) : print_status(status));
    size_t problems = json_array_size(json_object_get(status, "problems"));
    if (problems)
        return error_set(&call->error, -EIO, "the volume has %zu problem%s", problems,
                         plural((int64_t)problems));
    return 0;
}

const struct command command_status = {
    .name = "status",
    .usage = "[PATH] [--json]",
    .summary = "show a volume's state, space and problems",
    .details = "Shows the state of the volume that holds PATH, by default this directory.\n"
               "What is durable survives a power cut. Exits with 1 if there are problems.\n",
    .example = "yore status ~/notes",
    .options = OPTIONS(&option_json),
    .max_operands = 1,
    .names_volume = true,
    .run = run,
};
