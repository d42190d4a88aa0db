#include <inttypes.h>
#include <sys/stat.h>

#include "history/job.h"
#include "history/undo_plan.h"

struct search {
    const struct volume *volume;
    const struct undo *undo;
    struct view view;
    struct ARRAY(struct past_command) passed; /* they left no difference */
    struct buffer path;
    uint64_t found;
};

static void search_free(struct search *search)
{
    free(search->passed.items);
    buffer_free(&search->path);
}

static bool may_undo(const struct search *search, const struct actor *actor)
{
    const struct caller *caller = search->undo->caller;
    return volume_is_owner(search->volume, caller) || actor->uid == caller->actor.uid;
}

/* Nobody who types `yore undo` means the first reading of a directory, or yore's own upkeep. */
static bool is_meant(enum op op)
{
    return op != OP_INIT && op != OP_IMPORT && op <= OP_MERGE;
}

static bool was_passed(const struct search *search, const struct change *change)
{
    for (size_t i = 0; i < search->passed.count; i++) {
        const struct past_command *command = &search->passed.items[i];
        if (change->number >= command->first && change->actor.group == command->actor.group &&
            change->actor.uid == command->actor.uid)
            return true;
    }
    return false;
}

static int fact_concerns_path(struct search *search, const struct change *change,
                              const struct fact *fact)
{
    bool is_name = fact->kind == FACT_NAME;
    if (!is_name && fact->kind != FACT_INODE)
        return 0;
    int result = path_of(view_at(search->view, change->number), fact->ino, &search->path);
    if (result == -ENOENT)
        result = path_of(view_at(search->view, change->number - 1), fact->ino, &search->path);
    if (result < 0)
        return or_absent(result);
    if (is_name)
        put_path_name(&search->path, fact->name);
    TRY(buffer_status(&search->path));
    struct slice path = buffer_slice(&search->path);
    return path_within(path, search->undo->path) ||
           (is_name && path_within(search->undo->path, path));
}

static int consider(void *context, const struct change *change)
{
    struct search *search = context;
    if (!is_meant(change->op) || !may_undo(search, &change->actor) ||
        change->actor.machine != store_format(search->volume->store)->machine ||
        !change_touches_files(change) || was_passed(search, change))
        return 0;
    int concerns = search->undo->path.size == 0;
    for (struct facts facts = facts_of(change); !concerns && facts_next(&facts);)
        concerns = fact_concerns_path(search, change, &facts.fact);
    search->found = change->number;
    return concerns;
}

/* The part that one process had in a command. */
struct removal {
    const struct footprint *whole;
    struct past_command part;
    bool hidden; /* it removed something that the command had made or changed before */
};

static int take_actor(void *actor, const struct change *change)
{
    *(struct actor *)actor = change->actor;
    return 1;
}

/* 1 if the process did anything but remove. */
static int trace_removal(void *context, const struct change *change)
{
    struct removal *removal = context;
    struct past_command *part = &removal->part;
    if (change->actor.pid != part->actor.pid)
        return 0;
    if (change->op != OP_UNLINK && change->op != OP_RMDIR)
        return 1;
    if (part->changes++ == 0) {
        part->first = change->number;
        part->began = change->time;
    }
    part->last = change->number;
    part->ended = change->time;
    part->op = change->op;
    for (struct facts facts = facts_of(change); facts_next(&facts);) {
        const struct inode *inode = &facts.fact.inode;
        if (facts.fact.kind != FACT_INODE || (S_ISDIR(inode->mode) && inode->links))
            continue;
        const struct touched_inode *touched = footprint_inode(removal->whole, inode->ino);
        removal->hidden |= touched && touched->any.before + 1 < part->first;
    }
    return 0;
}

/*
 * Without job control, `make; rm -r out; yore undo` is all one process group. To take back all of
 * it would remove still more, and not bring back `out`; so there the rm counts as the command.
 */
static int narrow_to_removal(const struct search *search, struct footprint *footprint)
{
    const struct actor *caller = &search->undo->caller->actor;
    if (footprint->command.actor.group != caller->group)
        return 0;
    struct removal removal = {.whole = footprint};
    TRY(timeline_each(view_at(search->view, search->found), search->found - 1, NEWEST_FIRST,
                      take_actor, &removal.part.actor));
    int did_more = command_changes(search->view, &footprint->command, trace_removal, &removal);
    if (did_more || !removal.hidden)
        return did_more < 0 ? did_more : 0;
    footprint_free(footprint);
    footprint->command = removal.part;
    return footprint_trace(search->view, footprint);
}

static int find_last(struct search *search, struct footprint *footprint, struct error *error)
{
    for (struct view rest = search->view;; rest.moment = search->found - 1) {
        int found = timeline_each(rest, 0, NEWEST_FIRST, consider, search);
        TRY(found ? found : error_set(error, -ENOENT, "there is no command of yours to undo here"));
        footprint_free(footprint);
        TRY(command_containing(search->view, search->found, &footprint->command));
        TRY(footprint_trace(search->view, footprint));
        TRY(narrow_to_removal(search, footprint));
        int shows = footprint_shows(search->view, footprint);
        if (shows)
            return shows < 0 ? shows : 0;
        TRY(array_push(&search->passed, footprint->command));
    }
}

static int find_given(const struct search *search, struct footprint *footprint, struct error *error)
{
    uint64_t change = search->undo->change;
    footprint_free(footprint);
    int result = command_containing(search->view, change, &footprint->command);
    if (result == -ENOENT || (result == 0 && footprint->command.op == OP_INIT))
        return error_set(error, -ENOENT,
                         "r%" PRIu64 " is no command here; 'yore log --commands' lists them",
                         change);
    TRY(result);
    if (!may_undo(search, &footprint->command.actor))
        return error_set(error, -EPERM, "r%" PRIu64 " is another user's command", change);
    return footprint_trace(search->view, footprint);
}

static int find(struct volume *volume, const struct undo *undo, struct footprint *footprint,
                struct error *error)
{
    AUTO_READER reader;
    store_begin(volume->store, &reader);
    CLEANUP(search_free)
    struct search search = {volume, undo, .view = view_of(&reader, undo->line, PRESENT)};
    return undo->change ? find_given(&search, footprint, error)
                        : find_last(&search, footprint, error);
}

struct task {
    const struct undo *undo;
    const struct footprint *footprint;
};

static int draw(void *context, struct plan *plan)
{
    const struct task *task = context;
    return undo_draw(task->undo, task->footprint, plan);
}

/* A clone whose merge is taken back can be merged again, from the base that it had before. */
static int amend(void *context, struct edit *edit)
{
    const struct footprint *footprint = ((const struct task *)context)->footprint;
    struct slice key = buffer_slice(&footprint->clone_setting);
    const uint64_t moments[] = {footprint->command.first - 1, footprint->command.last, PRESENT};
    struct slice values[COUNT_OF(moments)];
    for (size_t i = 0; i < COUNT_OF(moments); i++) {
        int result =
            key.size ? view_setting(view_at(edit->view, moments[i]), key, &values[i]) : -ENOENT;
        if (result < 0)
            return or_absent(result);
    }
    if (slice_equal(values[1], values[2]))
        edit_setting(edit, key, &values[0]);
    return 0;
}

int undo_run(struct volume *volume, const struct undo *undo, struct past_command *command,
             struct effects *effects, struct error *error)
{
    AUTO_FOOTPRINT footprint = {0};
    volume_write_back(volume);
    TRY(HEALING(volume->store, find(volume, undo, &footprint, error)));
    *command = footprint.command;
    struct task task = {undo, &footprint};
    const struct job job = {undo->line,   undo->caller,   OP_UNDO,         .dry_run = undo->dry_run,
                            .draw = draw, .amend = amend, .context = &task};
    return job_run(volume, &job, effects, error);
}
