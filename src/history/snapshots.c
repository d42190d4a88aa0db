#include "history/snapshots.h"

#include "volume/access.h"
#include "volume/path.h"
#include "volume/shift.h"

static int check_name(const struct volume *volume, struct slice name, struct error *error)
{
    if (name.size > LABEL_LIMIT)
        return error_set(error, -EINVAL, "the name of a snapshot has at most %d bytes",
                         LABEL_LIMIT);
    struct moment moment;
    if (name_is_valid(name) && !memchr(name.data, volume->options.separator, name.size) &&
        moment_parse(name, &moment) == 0 && moment.kind == MOMENT_SNAPSHOT &&
        !slice_is(name, VERSIONS_SUFFIX))
        return 0;
    return error_set(
        error, -EINVAL,
        "'%.*s' cannot name a snapshot: start with a letter, use no '/' or '%c', and avoid "
        "what already means a moment, such as r12, now or yesterday",
        (int)name.size, (const char *)name.data, volume->options.separator);
}

static int check_name_free(struct view view, struct slice name, struct error *error)
{
    struct snapshot other;
    int result = snapshot_by_name(view, name, &other);
    if (result == 0)
        return error_set(error, -EEXIST,
                         "there is a snapshot named '%.*s' already; choose another name, or "
                         "delete that one",
                         (int)name.size, (const char *)name.data);
    return or_absent(result);
}

/* The clock may stand still or go back. */
static int find_free_time(struct view view, int64_t *time)
{
    struct snapshot other;
    int result = 0;
    while ((result = snapshot_by_time(view, *time, &other)) == 0)
        ++*time;
    return or_absent(result);
}

static int take(struct volume *volume, const struct caller *caller, struct snapshot *snapshot,
                bool dry_run, struct error *error)
{
    TRY(snapshot->name.size ? check_name(volume, snapshot->name, error) : 0);
    if (snapshot->moment == PRESENT)
        volume_write_back(volume);
    AUTO_EDIT edit;
    TRY(volume_edit(volume, &edit, snapshot->line, OP_SNAPSHOT, caller));
    struct view then = view_at(edit.view, snapshot->moment);
    TRY(snapshot->name.size ? check_name_free(edit.view, snapshot->name, error) : 0);
    struct inode inode;
    AUTO_BUFFER path = {0};
    TRY(access_check(then, snapshot->ino, caller, 0));
    TRY(view_inode(then, snapshot->ino, &inode));
    if (inode.dropped)
        return error_set(error, -ENODATA,
                         "that version has been pruned; 'yore log' lists the rest");
    TRY(path_of(then, snapshot->ino, &path));

    snapshot->moment = then.moment;
    snapshot->uid = caller->actor.uid;
    if (dry_run)
        return 0;
    snapshot->time = edit.change.time;
    TRY(find_free_time(edit.view, &snapshot->time));
    struct snapshot stored = *snapshot;
    stored.path = buffer_slice(&path);
    TRY(edit_snapshot(&edit, &stored, true));
    return edit_commit(&edit, NO_DATA);
}

int snapshot_take(struct volume *volume, const struct caller *caller, struct snapshot *snapshot,
                  struct error *error)
{
    return take(volume, caller, snapshot, false, error);
}

int snapshot_rehearse(struct volume *volume, const struct caller *caller, struct snapshot *snapshot,
                      struct error *error)
{
    return take(volume, caller, snapshot, true, error);
}

int snapshot_check_deletion(const struct volume *volume, const struct caller *caller,
                            const struct snapshot *snapshot, struct error *error)
{
    if (!volume_is_owner(volume, caller) && snapshot->uid != caller->actor.uid)
        return error_set(error, -EPERM,
                         "only the user who took a snapshot and the volume's owner may delete "
                         "it");
    return 0;
}

int snapshots_delete(struct volume *volume, const struct caller *caller, const int64_t *times,
                     size_t count, struct error *error)
{
    AUTO_EDIT edit;
    TRY(volume_edit(volume, &edit, MAIN_LINE, OP_SNAPSHOT, caller));
    for (size_t i = 0; i < count; i++) {
        struct snapshot snapshot;
        TRY(snapshot_by_time(edit.view, times[i], &snapshot));
        TRY(snapshot_check_deletion(volume, caller, &snapshot, error));
        TRY(edit_snapshot(&edit, &snapshot, false));
    }
    return count ? edit_commit(&edit, NO_DATA) : 0;
}
