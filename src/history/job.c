#include "history/job.h"

#define VOID_PLAN 1

struct run {
    struct volume *volume;
    const struct job *job;
    struct effects *effects;
    struct error *error;
};

static struct plan plan_for(const struct run *run, struct view view)
{
    return (struct plan){run->volume, view, run->job->trusted ? NULL : run->job->caller,
                         .op = run->job->op, .error = run->error};
}

static int prepare(const struct run *run, struct plan *plan)
{
    effects_free(run->effects);
    int result = run->job->draw(run->job->context, plan);
    if (result == -EEXIST)
        TRY(plan_report_remarks(plan, run->effects));
    TRY(result);
    TRY(plan_finish(plan));
    TRY(plan_permit(plan));
    return plan_report(plan, run->effects);
}

static int begin(const struct run *run, struct edit *edit)
{
    const struct job *job = run->job;
    TRY(volume_edit(run->volume, edit, job->line, job->op, job->caller));
    if (job->made)
        edit->change.made = job->made;
    return 0;
}

static int commit(const struct run *run, struct plan *plan, struct edit *edit)
{
    const struct job *job = run->job;
    TRY(plan_state(plan, edit));
    TRY(job->amend ? job->amend(job->context, edit) : 0);
    if (!edit->started)
        return 0;
    int result = edit_commit(edit, NO_DATA);
    if (result == -E2BIG)
        return error_set(run->error, result, "that is too much for one change; do it in parts");
    run->effects->change = result == 0 ? edit->change.number : 0;
    return result;
}

static int attempt_unlocked(const struct run *run)
{
    AUTO_READER reader;
    store_begin(run->volume->store, &reader);
    AUTO_PLAN plan = plan_for(run, view_of(&reader, run->job->line, PRESENT));
    TRY(prepare(run, &plan));
    if (run->job->dry_run)
        return 0;
    AUTO_EDIT edit;
    TRY(begin(run, &edit));
    int holds = plan_holds(&plan, &edit);
    TRY(holds);
    return holds ? commit(run, &plan, &edit) : VOID_PLAN;
}

static int attempt_locked(const struct run *run)
{
    AUTO_EDIT edit;
    TRY(begin(run, &edit));
    AUTO_PLAN plan = plan_for(run, edit.view);
    TRY(prepare(run, &plan));
    return commit(run, &plan, &edit);
}

static int attempt(const struct run *run)
{
    int result = attempt_unlocked(run);
    return result == VOID_PLAN ? attempt_locked(run) : result;
}

int job_run(struct volume *volume, const struct job *job, struct effects *effects,
            struct error *error)
{
    const struct run run = {volume, job, effects, error};
    if (!job->quiet)
        volume_write_back(volume);
    int result = HEALING(volume->store, attempt(&run));
    if (result < 0 && result != -EEXIST)
        effects_free(effects);
    TRY(result);
    if (job->quiet || !effects->change)
        return 0;
    return volume_announce(volume, effects->change - 1, effects->change);
}
