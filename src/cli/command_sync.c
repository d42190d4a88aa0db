#include <inttypes.h>

#include "cli/arguments.h"
#include "cli/confirm.h"
#include "cli/format.h"
#include "cli/request.h"

static int print_summary(const json_t *done, bool dry_run)
{
    AUTO_BUFFER text = {0};
    if (dry_run) {
        put_format(&text, "Would send ");
        put_amount_of(&text, json_get_number(done, "unsent"), "change");
        put_format(&text, ", and receive those of ");
        put_amount_of(&text, json_get_number(done, "behind"), "sync");
        put_format(&text, ".\n");
        return output_buffer(&text);
    }
    put_format(&text, "Sent ");
    put_amount_of(&text, json_get_number(done, "sent"), "change");
    put_format(&text, " (");
    put_size(&text, json_get_number(done, "sent_bytes"));
    put_format(&text, "), received ");
    put_amount_of(&text, json_get_number(done, "received"), "change");
    put_format(&text, " (");
    put_size(&text, json_get_number(done, "received_bytes"));
    put_format(&text, ").\n");
    return output_buffer(&text);
}

static int run(struct invocation *call)
{
    AUTO_JSON *request = request_new(call);
    AUTO_JSON *done = NULL;
    TRY(request_add_flag(request, call, &option_dry_run));
    TRY(request_each(call, path_operand(call, 0), request, NULL, NULL, &done));
    bool dry_run = option_given(call, &option_dry_run);
    TRY(option_given(call, &option_json) ? output_json(done) : print_summary(done, dry_run));
    int64_t lost = json_get_number(done, "lost_bytes");
    if (lost)
        return error_set(&call->error, -EIO,
                         "%" PRId64 " bytes are damaged in the store, and the remote does not have "
                         "them; run 'yore check'",
                         lost);
    int64_t conflicts = json_get_number(done, "conflicts");
    if (conflicts && !dry_run)
        return error_set(&call->error, -EEXIST,
                         "the volume is in sync, and has %" PRId64
                         " conflict%s; see 'yore conflicts'",
                         conflicts, conflicts == 1 ? "" : "s");
    return 0;
}

const struct command command_sync = {
    .name = "sync",
    .usage = "[PATH] [--dry-run] [--json]",
    .summary = "exchange changes with the remote now",
    .details = "Brings in what other machines have sent, and returns once the remote has every\n"
               "change that was made here. Exits with 1 if that fails, data is damaged, or\n"
               "conflicts remain.\n",
    .example = "yore sync ~/thesis",
    .options = OPTIONS(&option_dry_run, &option_json),
    .max_operands = 1,
    .names_volume = true,
    .run = run,
};
