#include "cli/effects.h"

#include <inttypes.h>

#include "cli/arguments.h"
#include "cli/confirm.h"
#include "cli/format.h"
#include "history/effects.h"

#define ROWS_SHOWN 40

const struct command_option option_keep_times = {
    "keep-times", 0, NULL, "give files the mtime that they had, not the present"};
const struct command_option option_skip_lost = {
    "skip-lost", 0, NULL, "go on without the versions that were pruned or damaged"};
const struct command_option option_keep_both = {
    "keep-both", 0, NULL, "on a conflict, leave a directory that holds both sides"};

int effects_print(const struct invocation *call, json_t *row)
{
    const char *effect = json_get_text(row, "effect");
    const char *reason = json_get_text(row, "reason");
    if (option_given(call, &option_json))
        return output_json(row);
    AUTO_BUFFER line = {0};
    put_format(&line, "%-8s  ", effect ? effect : "");
    if (json_object_get(row, "from")) {
        put_row_path(&line, row, "from");
        put_format(&line, " -> ");
    }
    put_row_path(&line, row, "path");
    if (reason)
        put_format(&line, "  (%s)", reason);
    return output_line(&line);
}

struct printing {
    const struct invocation *call;
    int64_t rows;
};

static int print_row(void *context, json_t *row)
{
    struct printing *printing = context;
    printing->rows++;
    return effects_print(printing->call, row);
}

static int64_t count_effects(const json_t *done)
{
    int64_t count = 0;
    for (enum deed_kind kind = 0; kind < DEED_KINDS; kind++)
        count += json_get_number(done, deed_name(kind));
    return count;
}

int effects_request(struct invocation *call, const char *path, json_t *request, json_t **done)
{
    const struct command_option *const *options =
        OPTIONS(&option_dry_run, &option_keep_times, &option_skip_lost, &option_keep_both);
    for (; *options; options++)
        TRY(option_given(call, *options) ? request_add_flag(request, call, *options) : 0);
    struct printing printing = {.call = call};
    if (!option_given(call, &option_json) && !json_get_flag(request, "dry-run"))
        TRY(json_set_number(request, "limit", ROWS_SHOWN));
    TRY(request_each(call, path, request, print_row, &printing, done));
    AUTO_BUFFER line = {0};
    int64_t more = count_effects(*done) - printing.rows;
    put_format(&line, "%-8s  %" PRId64 " more", "and", more);
    return more > 0 ? output_line(&line) : 0;
}

int effects_summarise(const struct invocation *call, const json_t *done, const struct buffer *what)
{
    if (option_given(call, &option_json))
        return 0;
    AUTO_BUFFER line = {0};
    put_bytes(&line, buffer_slice(what));
    const char *separator = ": ";
    for (enum deed_kind kind = 0; kind < DEED_KINDS; kind++) {
        int64_t count = json_get_number(done, deed_name(kind));
        if (count) {
            put_format(&line, "%s%" PRId64 " %s%s", separator, count, deed_name(kind),
                       kind == DEED_CONFLICT && count > 1 ? "s" : "");
            separator = ", ";
        }
    }
    if (count_effects(done) == 0)
        put_format(&line, ": nothing to change");
    else if (json_get_text(done, "moment"))
        put_format(&line, " (%s)", json_get_text(done, "moment"));
    return output_line(&line);
}

int effects_merge(struct invocation *call, const char *path, const char *clone, bool preview,
                  bool *changes)
{
    AUTO_JSON *request =
        json_pack("{s:s, s:b, s:b}", "command", "merge", "dry-run", preview, "keep-both", preview);
    AUTO_JSON *done = NULL;
    TRY(json_set_bytes(request, "name", slice_text(clone)));
    TRY(effects_request(call, path, request, &done));
    *changes = count_effects(done) > 0;
    if (preview)
        return 0;
    bool dry_run = option_given(call, &option_dry_run);
    AUTO_BUFFER what = {0};
    put_format(&what, "%s %s", dry_run ? "Would merge" : "Merged", clone);
    TRY(effects_summarise(call, done, &what));
    if (!json_get_number(done, deed_name(DEED_CONFLICT)))
        return 0;
    return error_set(&call->error, -EEXIST,
                     "each conflict %s a directory with both sides; remove the one that you do "
                     "not want",
                     dry_run ? "would be" : "is now");
}
