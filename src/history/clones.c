#include "history/clones.h"

#include <sys/stat.h>

#include "history/commands.h"
#include "history/conflicts.h"
#include "history/differences.h"
#include "history/snapshots.h"
#include "volume/access.h"
#include "volume/handle.h"

/* The kernel tells of a closed file only some time after close has returned. */
#define RELEASE_WAIT (500 * MILLISECOND)

#define SHOWN(name) (int)min_u64((name).size, NAME_LIMIT), (const char *)(name).data

/* In a clone, the owner of a file or a directory can give themselves any permission. */
static int grants(struct view view, uint64_t ino, const struct caller *caller, unsigned want)
{
    struct inode inode;
    TRY(view_inode(view, ino, &inode));
    int result = inode.uid == caller->actor.uid ? 0 : access_inode(view, &inode, caller, want);
    return result == -EACCES ? 0 : result < 0 ? result : 1;
}

static int grants_path(struct view view, uint64_t directory, const struct caller *caller)
{
    AUTO_ARRAY struct steps steps = {0};
    TRY(path_climb(view, directory, &steps));
    int granted = grants(view, directory, caller, X_OK);
    for (size_t i = 0; i < steps.count && granted > 0; i++)
        granted = grants(view, steps.items[i].directory, caller, X_OK);
    return granted;
}

/* Whether a clone would grant `want`, though the past itself does not: 1 or 0. */
static int would_grant(const struct state *then, const struct caller *caller, unsigned want)
{
    uint64_t ino = then->inode.ino;
    int result = access_check(then->view, ino, caller, want);
    if (result != -EACCES)
        return result;
    int granted = grants(then->view, ino, caller, want);
    if (granted <= 0 || ino == ROOT_INO)
        return granted;
    AUTO_ARRAY struct steps names = {0};
    TRY(path_names(then->view, ino, &names));
    granted = 0;
    for (size_t i = 0; i < names.count && !granted; i++)
        granted = grants_path(then->view, names.items[i].directory, caller);
    return granted;
}

static int would_reveal(struct view then, uint64_t ino, const struct caller *caller)
{
    struct state old;
    struct state now;
    TRY(state_read(then, ino, &old));
    TRY(state_read(view_at(then, PRESENT), ino, &now));
    if (!state_exists(&old))
        return 0;
    /* What has stayed their own they can open for themselves. Its directories are asked apart. */
    int own = old.inode.uid == caller->actor.uid && now.inode.uid == caller->actor.uid;
    if (own) {
        int result = access_check(then, ino, caller, 0);
        if (result != -EACCES)
            return result;
    }
    int reveals = would_grant(&old, caller, R_OK);
    return !reveals && S_ISDIR(old.inode.mode) ? would_grant(&old, caller, X_OK) : reveals;
}

static int check_past(struct volume *volume, const struct caller *caller, struct point from,
                      struct error *error)
{
    AUTO_READER reader;
    AUTO_DIFFERENCES differences = {0};
    store_begin(volume->store, &reader);
    struct view then = view_of(&reader, from.line, from.moment);
    TRY(differences_find(then, view_at(then, PRESENT), &differences));
    int reveals = 0;
    for (size_t i = 0; i < differences.inodes.count && !reveals; i++)
        reveals = would_reveal(then, differences.inodes.items[i], caller);
    for (size_t i = 0; i < differences.names.count && !reveals; i++)
        reveals = would_reveal(then, differences.names.items[i].before, caller);
    if (reveals <= 0)
        return reveals;
    return error_set(error, -EACCES,
                     "a clone of that moment would open files that have been closed to you since; "
                     "choose a later moment, or copy what you need with 'yore restore --to'");
}

static int check_name(const struct volume *volume, struct slice name, struct error *error)
{
    if (slice_is(name, MAIN_NAME))
        return error_set(error, -EINVAL,
                         "'" MAIN_NAME
                         "' is what the volume's own line is called; choose another name");
    if (name_is_valid(name) && name.size <= LABEL_LIMIT && name.data[0] != '-' &&
        !memchr(name.data, volume->options.separator, name.size))
        return 0;
    return error_set(error, -EINVAL,
                     "'%.*s' cannot name a clone: use 1 to %d bytes, with no '/' or '%c', and no "
                     "'-' in front",
                     SHOWN(name), LABEL_LIMIT, volume->options.separator);
}

static int make(struct volume *volume, const struct caller *caller, struct slice name,
                struct point from, bool dry_run, struct error *error)
{
    TRY(check_name(volume, name, error));
    if (from.moment == PRESENT)
        volume_write_back(volume);
    else if (!volume_is_owner(volume, caller))
        TRY(check_past(volume, caller, from, error));
    AUTO_EDIT edit;
    TRY(volume_edit(volume, &edit, MAIN_LINE, OP_CLONE, caller));
    struct clone clone;
    int result = clone_by_name(edit.view, name, &clone);
    if (result == 0)
        return error_set(error, -EEXIST,
                         "there is a clone named '%.*s' already; choose another name, or delete "
                         "that one",
                         SHOWN(name));
    TRY(or_absent(result));
    if (dry_run)
        return 0;
    clone = (struct clone){name, edit.change.number, caller->actor.uid, .time = edit.change.time};
    edit_line(&edit, from.line, min_u64(from.moment, edit.view.moment));
    TRY(edit_clone(&edit, &clone, true));
    return edit_commit(&edit, NO_DATA);
}

int clone_make(struct volume *volume, const struct caller *caller, struct slice name,
               struct point from, struct error *error)
{
    return make(volume, caller, name, from, false, error);
}

int clone_rehearse(struct volume *volume, const struct caller *caller, struct slice name,
                   struct point from, struct error *error)
{
    return make(volume, caller, name, from, true, error);
}

int clone_find(const struct volume *volume, const struct caller *caller, struct view view,
               struct slice name, struct clone *clone, struct error *error)
{
    int result = name.size <= LABEL_LIMIT ? clone_by_name(view, name, clone) : -ENOENT;
    if (result == -ENOENT || (result == 0 && !clone_admits(volume, clone, caller)))
        return error_set(error, -ENOENT,
                         "you have no clone named '%.*s'; 'yore clone --list' lists them",
                         SHOWN(name));
    return result;
}

int clone_parent(struct view view, const struct clone *clone, uint64_t *line, struct buffer *name)
{
    int result = -ENOENT;
    for (*line = clone->line; result == -ENOENT;) {
        struct line start;
        TRY(reader_line(view.reader, *line, &start));
        *line = start.parent;
        result = *line == MAIN_LINE ? buffer_set(name, slice_text(MAIN_NAME))
                                    : clone_by_line(view, *line, name, &(struct clone){0});
    }
    return result;
}

static int is_news(void *context, const struct change *change)
{
    return change_touches_files(change);
}

int clone_has_news(struct view view, const struct clone *clone)
{
    return timeline_each(view_of(view.reader, clone->line, view.moment),
                         max_u64(clone->line, clone->merged), NEWEST_FIRST, is_news, NULL);
}

struct clone_merge {
    struct clone clone; /* as it was when the merge was planned */
    struct merge merge;
    struct buffer our_name;
    struct buffer their_name;
    struct error *error;
};

static void clone_merge_free(struct clone_merge *task)
{
    buffer_free(&task->our_name);
    buffer_free(&task->their_name);
}

static int move_base(void *context, struct edit *edit)
{
    const struct clone_merge *task = context;
    struct clone clone = {0};
    TRY(or_absent(clone_by_name(edit->view, task->clone.name, &clone)));
    if (clone.line != task->clone.line || clone.merged != task->clone.merged)
        return error_set(task->error, -EAGAIN, "the clone was merged or deleted meanwhile");
    int news = edit->started ? 1 : clone_has_news(edit->view, &clone);
    if (news <= 0)
        return news;
    clone.merged = task->merge.theirs.moment;
    clone.merged_into = task->merge.line;
    return edit_clone(edit, &clone, true);
}

static int find_sides(struct volume *volume, struct slice name, struct clone_merge *task)
{
    struct merge *merge = &task->merge;
    const struct clone *clone = &task->clone;
    AUTO_READER reader;
    store_begin(volume->store, &reader);
    struct view view = view_of(&reader, MAIN_LINE, PRESENT);
    TRY(clone_find(volume, merge->caller, view, name, &task->clone, task->error));
    TRY(clone_parent(view, clone, &merge->line, &task->our_name));
    int result = line_check(volume, &reader, merge->line, merge->caller);
    if (result == -ENOENT)
        return error_set(task->error, -EACCES, "its parent is another user's clone");
    TRY(result);

    struct view theirs = view_of(&reader, clone->line, PRESENT);
    struct view base = view_at(theirs, clone->merged);
    if (!clone->merged || clone->merged_into != merge->line)
        TRY(views_common(theirs, view_of(&reader, merge->line, PRESENT), &base));
    merge->base = (struct point){base.line, base.moment};
    merge->theirs = (struct point){theirs.line, theirs.moment};
    return buffer_set(&task->their_name, name);
}

int clone_merge(struct volume *volume, struct slice name, struct merge merge,
                struct effects *effects, struct error *error)
{
    CLEANUP(clone_merge_free) struct clone_merge task = {.merge = merge, .error = error};
    volume_write_back(volume);
    TRY(HEALING(volume->store, find_sides(volume, name, &task)));
    task.merge.op = OP_MERGE;
    task.merge.our_name = buffer_text(&task.our_name);
    task.merge.their_name = buffer_text(&task.their_name);
    task.merge.amend = move_base;
    task.merge.context = &task;
    TRY(buffer_status(&task.our_name));
    TRY(buffer_status(&task.their_name));
    TRY(merge_run(volume, &task.merge, effects, error));
    /* Their removal of one side of a conflict is to show at once. */
    return effects->change ? conflicts_settle(volume, task.merge.line, &(size_t){0}) : 0;
}

static int try_deleting(struct volume *volume, const struct caller *caller, struct slice name,
                        struct error *error)
{
    AUTO_EDIT edit;
    AUTO_ARRAY struct openings openings = {0};
    struct clone clone;
    TRY(volume_edit(volume, &edit, MAIN_LINE, OP_CLONE, caller));
    TRY(clone_find(volume, caller, edit.view, name, &clone, error));
    TRY(handles_list(volume, &openings));
    for (size_t i = 0; i < openings.count; i++) {
        if (openings.items[i].line == clone.line && openings.items[i].writable)
            return error_set(error, -EBUSY,
                             "a program has a file of clone '%.*s' open for writing; end it first",
                             SHOWN(name));
    }
    TRY(edit_clone(&edit, &clone, false));
    return edit_commit(&edit, NO_DATA);
}

int clone_delete(struct volume *volume, const struct caller *caller, struct slice name,
                 struct error *error)
{
    int64_t deadline = clock_steady() + RELEASE_WAIT;
    const struct timespec pause = clock_split(RELEASE_WAIT / 100);
    int result = 0;
    while ((result = try_deleting(volume, caller, name, error)) == -EBUSY &&
           clock_steady() < deadline)
        nanosleep(&pause, NULL);
    return result;
}
