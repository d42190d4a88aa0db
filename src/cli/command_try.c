#include <inttypes.h>

#include "base/clock.h"
#include "cli/arguments.h"
#include "cli/confirm.h"
#include "cli/effects.h"
#include "cli/overlay.h"

static const struct command_option option_merge = {"merge", 0, NULL,
                                                   "merge without asking, if CMD succeeds"};
static const struct command_option option_discard = {"discard", 0, NULL,
                                                     "show the changes, and throw them away"};

static int ask_mount(struct invocation *call, const char *command, const char *name, json_t **done)
{
    AUTO_JSON *request = json_pack("{s:s, s:s}", "command", command, "name", name);
    TRY(request_add_flag(request, call, &option_dry_run));
    return request_call(call, ".", request, done);
}

static int run_in_clone(struct invocation *call, const json_t *clone, int *status)
{
    AUTO_BUFFER shown = {0};
    AUTO_BUFFER place = {0};
    TRY(json_get_bytes(clone, "path", &shown));
    TRY(json_get_bytes(clone, "parent_path", &place));
    TRY(array_push(&call->operands, NULL));
    return overlay_run(buffer_text(&shown), buffer_text(&place),
                       (char *const *)call->operands.items, status, &call->error);
}

enum fate {
    KEEP,
    MERGE,
    DISCARD,
};

static int choose_fate(struct invocation *call, const char *name, int status, enum fate *fate)
{
    *fate = MERGE;
    if (option_given(call, &option_merge) && status == 0)
        return 0;
    bool changes = false;
    bool discard = option_given(call, &option_discard);
    int result = effects_merge(call, ".", name, true, &changes);
    TRY(discard ? 0 : result);
    *fate = !changes || discard ? DISCARD : KEEP;
    if (result < 0)
        output_notice("cannot list the changes: %s", error_text(&call->error, result));
    else if (!changes)
        output_notice("the command changed nothing in this volume");
    if (*fate == KEEP && can_ask()) {
        char answer = ask("Merge these changes, discard them, or keep the clone? [m/d/K]");
        *fate = answer == 'm' ? MERGE : answer == 'd' ? DISCARD : KEEP;
    }
    return 0;
}

static int conclude(struct invocation *call, const char *name, int status)
{
    enum fate fate = KEEP;
    bool changes = false;
    int result = choose_fate(call, name, status, &fate);
    if (result == 0 && fate == MERGE)
        result = effects_merge(call, ".", name, false, &changes);
    if (result == 0 && fate != KEEP)
        result = ask_mount(call, "delete-clone", name, NULL);
    if (result < 0 || fate == KEEP)
        output_notice("the changes are in the clone %s; run 'yore merge %s' or 'yore clone "
                      "--delete %s'",
                      name, name, name);
    return result;
}

/* CMD is not run, since it could change what lies outside the volume. */
static int tell_plan(struct invocation *call, json_t *clone)
{
    if (option_given(call, &option_json))
        return output_json(clone);
    AUTO_BUFFER line = {0};
    put_format(&line, "Would run '%s' in a new clone; --discard runs it and keeps nothing",
               call->operands.items[0]);
    return output_line(&line);
}

static int run(struct invocation *call)
{
    if (option_given(call, &option_merge) && option_given(call, &option_discard))
        return usage_error(call, "give --merge or --discard, not both");
    AUTO_BUFFER text = {0};
    put_format(&text, "try-%" PRId64 "-%d", clock_wall() / SECOND, getpid());
    const char *name = buffer_text(&text);
    AUTO_JSON *clone = NULL;
    TRY(ask_mount(call, "clone", name, &clone));
    if (option_given(call, &option_dry_run))
        return tell_plan(call, clone);

    int status = 0;
    int result = run_in_clone(call, clone, &status);
    if (result < 0) {
        struct error cause = call->error;
        ask_mount(call, "delete-clone", name, NULL);
        call->error = cause;
        return result;
    }
    TRY(conclude(call, name, status));
    if (status)
        return error_set(&call->error, -ECANCELED, "'%s' ended with status %d",
                         call->operands.items[0], status);
    return 0;
}

const struct command command_try = {
    .name = "try",
    .usage = "[--merge | --discard] -- CMD...",
    .summary = "run a command on a clone, then decide",
    .details = "Runs CMD with a new clone in the place of the volume that holds this directory,\n"
               "lists what it changed, and asks whether to merge that. With no terminal to ask\n"
               "on, the clone is kept. Only this volume is isolated: CMD can change all else, and\n"
               "this is no security sandbox.\n",
    .example = "yore try -- make install",
    .options = OPTIONS(&option_merge, &option_discard, &option_dry_run, &option_json),
    .min_operands = 1,
    .max_operands = SIZE_MAX,
    .run = run,
};
