#include "cli/arguments.h"
#include "cli/confirm.h"
#include "cli/format.h"
#include "cli/output.h"
#include "cli/request.h"

static int print_result(const json_t *done, bool dry_run)
{
    AUTO_BUFFER text = {0};
    int64_t packed = json_get_number(done, "packed_bytes");
    if (packed && dry_run) {
        put_format(&text, "Would pack ");
        put_size(&text, packed);
        put_format(&text, " of log. The store takes ");
    } else if (packed) {
        put_format(&text, "Packed ");
        put_size(&text, packed);
        put_format(&text, " of log. The store went from ");
        put_size(&text, json_get_number(done, "store_bytes_before"));
        put_format(&text, " to ");
    } else {
        put_format(&text, "Nothing to pack. The store takes ");
    }
    put_size(&text, json_get_number(done, "store_bytes"));
    put_format(&text, ", and its index takes ");
    put_size(&text, json_get_number(done, "index_bytes"));
    put_format(&text, ".\n");
    return output_buffer(&text);
}

static int run(struct invocation *call)
{
    AUTO_JSON *request = request_new(call);
    AUTO_JSON *done = NULL;
    bool dry_run = option_given(call, &option_dry_run);
    TRY(request_add_flag(request, call, &option_dry_run));
    TRY(request_call(call, path_operand(call, 0), request, &done));
    TRY(option_given(call, &option_json) ? output_json(done) : print_result(done, dry_run));
    if (json_get_number(done, "damaged_bytes"))
        return error_set(&call->error, -EIO,
                         "part of the log is damaged and was left as it is; run 'yore check'");
    return 0;
}

const struct command command_pack = {
    .name = "pack",
    .usage = "[PATH] [--dry-run] [--json]",
    .summary = "make the history compact now",
    .details = "Packs all of the history of the volume that holds PATH, by default this\n"
               "directory. No change is dropped, and the volume stays in use meanwhile. The\n"
               "daemon does the same by itself when writing pauses. It is safe to interrupt.\n"
               "Only the mount's owner and root may do this.\n",
    .example = "yore pack ~/notes",
    .options = OPTIONS(&option_dry_run, &option_json),
    .max_operands = 1,
    .names_volume = true,
    .run = run,
};
