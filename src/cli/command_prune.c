#include "base/clock.h"
#include "cli/arguments.h"
#include "cli/confirm.h"
#include "cli/dropping.h"
#include "cli/format.h"

static const struct command_option option_before = {"before", 0, "MOMENT",
                                                    "drop all that was replaced by then"};
static const struct command_option option_between = {
    "between", 0, "FROM TO", "drop all that lies between two moments, and keep both"};
static const struct command_option option_remote = {
    "remote", 0, NULL, "then drop from the remote what this store no longer has"};

static int add_bound(struct invocation *call, json_t *request, const char *key, const char *typed)
{
    struct moment moment;
    if (moment_parse_argument(typed, clock_wall(), &moment) < 0)
        return usage_error(call, "'%s' is not a moment; give --between two like r1042 or yesterday",
                           typed);
    return request_set_moment(request, key, &moment);
}

/* An option has one value, so the second moment is the operand that stands right after it. */
static int take_between(struct invocation *call, json_t *request, const char **path)
{
    const char *from = option_value(call, &option_between);
    size_t count = call->operands.count;
    *path = path_operand(call, 0);
    if (!from)
        return count > 1 ? usage_error(call, "give one PATH") : 0;

    size_t to = option_position(call, &option_between);
    if (to >= count)
        return usage_error(call, "--between takes two moments");
    *path = path_operand(call, 1 - to);
    TRY(add_bound(call, request, "from", from));
    return add_bound(call, request, "to", call->operands.items[to]);
}

static int prune_remote(struct invocation *call, const char *path)
{
    bool dry_run = option_given(call, &option_dry_run);
    AUTO_JSON *request = json_pack("{s:s,s:b}", "command", "prune-remote", "dry-run", dry_run);
    AUTO_JSON *done = NULL;
    TRY(request_call(call, path, request, &done));
    TRY(json_set_text(done, "kind", "remote"));
    if (option_given(call, &option_json))
        return output_json(done);
    AUTO_BUFFER text = {0};
    put_format(&text, dry_run ? "Would delete " : "Deleted ");
    put_amount_of(&text, json_get_number(done, "objects"), "object");
    put_format(&text, ", of ");
    put_size(&text, json_get_number(done, "freed_bytes"));
    put_format(&text, ", from the remote.\n");
    return output_buffer(&text);
}

static int run(struct invocation *call)
{
    AUTO_JSON *request = request_new(call);
    const char *path = NULL;
    bool remote = option_given(call, &option_remote);
    TRY(take_between(call, request, &path));
    TRY(request_add_moment(request, call, &option_before));
    if (remote || option_given(call, &option_before) || option_given(call, &option_between))
        TRY(confirm_dropping(call, path, request,
                             remote ? "this history, here and on the remote," : "this history"));
    else
        TRY(request_dropping(call, path, request));
    return remote ? prune_remote(call, path) : 0;
}

const struct command command_prune = {
    .name = "prune",
    .usage = "[PATH] [--before MOMENT] [--between FROM TO] [--remote] [--dry-run] [--yes] [--json]",
    .summary = "drop old history now",
    .details = "Applies the policies now to the past of PATH, by default this directory, and of\n"
               "all below it. --before and --between drop more, and ask first. The present\n"
               "stays, and so does all that a snapshot, a clone, an open file, min-age or\n"
               "min-versions keeps. Only the mount's owner and root may do this.\n",
    .example = "yore prune ~/notes --before lastmonth --dry-run",
    .options = OPTIONS(&option_before, &option_between, &option_remote, &option_dry_run,
                       &option_yes, &option_json),
    .max_operands = 2,
    .run = run,
};
