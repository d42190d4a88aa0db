/* A plan in terms of paths. */
#include <sys/stat.h>

#include "history/conflicts.h"
#include "history/plan.h"
#include "volume/access.h"

#define HIDDEN "..." /* stands for what lies in a directory that the caller cannot search */

/* The paths of directories in one tree, as strings. One that ends in a slash hides its entries. */
struct folders {
    const struct plan *plan;
    struct view view;
    bool planned; /* the tree is the plan's; the view then only tells of permissions */
    struct map paths;
};

#define AUTO_FOLDERS CLEANUP(folders_free) struct folders

static void folders_free(struct folders *folders)
{
    map_free_pointers(&folders->paths);
}

static int is_hidden(const struct plan *plan, struct view view, uint64_t ino)
{
    if (!plan->caller || volume_is_owner(plan->volume, plan->caller))
        return 0;
    const struct planned *planned = map_pointer(&plan->by_ino, ino);
    struct state state;
    TRY(state_read(plan->view, ino, &state));
    if (!state_exists(&state) && planned && planned->takes_content)
        state = planned->source;
    else if (!state_exists(&state))
        TRY(state_read(view, ino, &state));
    if (plan_may_own(plan, &state))
        return 0;
    int result = access_inode(state.view, &state.inode, plan->caller, X_OK);
    return result == -EACCES ? 1 : result;
}

/* Appends the names up to the root or a known directory. -ENOENT if they lead to neither. */
static int climb(const struct folders *folders, struct steps *steps)
{
    /* Comparing with one step, ever further on, finds a cycle. */
    for (uint64_t marked = 0;;) {
        uint64_t directory = steps->items[steps->count - 1].directory;
        if (directory == ROOT_INO || map_find(&folders->paths, directory))
            return 0;
        if (directory == marked)
            return -ENOENT;
        if (!(steps->count & (steps->count - 1)))
            marked = directory;
        struct step step;
        TRY(folders->planned ? plan_step(folders->plan, directory, &step)
                             : path_step(folders->view, directory, &step));
        TRY(array_push(steps, step));
    }
}

static bool is_closed(const struct buffer *path)
{
    return path->size && path->data[path->size - 1] == '/';
}

static int learn_folder(struct folders *folders, uint64_t directory, struct buffer *path)
{
    int hidden = is_closed(path) ? 0 : is_hidden(folders->plan, folders->view, directory);
    TRY(hidden);
    if (hidden)
        put_bytes(path, slice_text(path->size ? "/" : "./"));
    AUTO_FREE char *copy = strdup(buffer_text(path));
    TRY(copy ? buffer_status(path) : -ENOMEM);
    TRY(map_put_pointer(&folders->paths, directory, copy));
    copy = NULL;
    return 0;
}

/* Directory 0 stands for the root itself. -ENOENT if the tree does not have the directory. */
static int folders_path(struct folders *folders, struct step step, struct buffer *path)
{
    AUTO_ARRAY struct steps steps = {0};
    buffer_clear(path);
    if (!step.directory)
        return 0;
    TRY(array_push(&steps, step));
    TRY(climb(folders, &steps));
    for (size_t i = steps.count; i-- > 0;) {
        const char *known = map_pointer(&folders->paths, steps.items[i].directory);
        TRY(known ? buffer_set(path, slice_text(known))
                  : learn_folder(folders, steps.items[i].directory, path));
        if (!is_closed(path))
            put_path_name(path, slice_text(steps.items[i].name));
    }
    if (is_closed(path))
        put_bytes(path, slice_text(HIDDEN));
    return buffer_status(path);
}

/* The path as planned if the plan has one, and otherwise as in the view. */
static int find_path(const struct plan *plan, struct view view, struct step step,
                     struct buffer *path)
{
    AUTO_FOLDERS planned = {plan, view, .planned = true};
    AUTO_FOLDERS viewed = {plan, .view = view};
    int result = folders_path(&planned, step, path);
    if (result == -ENOENT)
        result = folders_path(&viewed, step, path);
    return result == -ENOENT ? buffer_set(path, slice_text(HIDDEN)) : result;
}

int plan_refuse_at(const struct plan *plan, struct view view, struct step step, int code,
                   const char *text)
{
    AUTO_BUFFER path = {0};
    TRY(find_path(plan, view, step, &path));
    /* The end of a very long path says more than its start. */
    size_t skipped = path.size - min_u64(path.size, sizeof plan->error->text / 2);
    return error_set(plan->error, code, "%s: %s", path.size ? buffer_text(&path) + skipped : ".",
                     text);
}

int plan_refuse(const struct plan *plan, const struct planned *planned, int code, const char *text)
{
    struct step step = {0};
    int result = plan_step(plan, planned_ino(planned), &step);
    if (result == -ENOENT)
        result = path_step(plan->view, planned_ino(planned), &step);
    TRY(or_absent(result));
    return plan_refuse_at(plan, plan->view, step, code, text);
}

const char *plan_why_lost(const struct plan *plan, int code)
{
    if (plan->op != OP_RESTORE && plan->op != OP_UNDO)
        return code == -ENODATA ? "their version has been pruned; replace or remove it there"
                                : "their version is damaged; replace or remove it there";
    return code == -ENODATA ? "that version has been pruned; add --skip-lost to go on without it"
                            : "that version is damaged; add --skip-lost to go on without it";
}

struct report {
    const struct plan *plan;
    struct effects *effects;
    struct folders before;
    struct folders after;
    struct buffer path;
    struct buffer from;
};

static void report_free(struct report *report)
{
    folders_free(&report->before);
    folders_free(&report->after);
    buffer_free(&report->path);
    buffer_free(&report->from);
}

static int find_name(struct folders *folders, const struct binding *name, struct buffer *path)
{
    return folders_path(folders, step_of(planned_ino(name->directory), slice_text(name->name)),
                        path);
}

static int add_deed(struct report *report, enum deed_kind kind, const struct planned *planned)
{
    return effects_add(report->effects, (struct deed){kind, .type = planned->after.mode & S_IFMT},
                       buffer_slice(&report->path), buffer_slice(&report->from));
}

/* To a person, a new file in the place of one that goes is a change of that file. */
static bool is_replacement(const struct binding *name)
{
    return name->before && name->after && !name->before->names && !planned_existed(name->after) &&
           !((name->before->after.mode ^ name->after->after.mode) & S_IFMT);
}

/* A remark tells of a new conflict directory and its sides. */
static bool is_new_conflict(const struct planned *planned)
{
    return ino_is_conflict(planned_ino(planned)) && planned->takes_content &&
           planned->source.inode.ino != planned_ino(planned);
}

static const struct binding *next_lost(const struct binding *name)
{
    while (name && name->before == name->after)
        name = name->next_before;
    return name;
}

static int report_names(struct report *report, const struct planned *planned)
{
    const struct binding *lost = next_lost(planned->old_names);
    for (const struct binding *name = planned->new_names; name; name = name->next_after) {
        if (name->before == planned)
            continue;
        enum deed_kind kind = is_replacement(name) ? DEED_CHANGED : DEED_ADDED;
        if (lost) {
            kind = DEED_RENAMED;
            TRY(find_name(&report->before, lost, &report->from));
            lost = next_lost(lost->next_before);
        }
        TRY(find_name(&report->after, name, &report->path));
        if (!is_new_conflict(planned) && !is_new_conflict(name->directory))
            TRY(add_deed(report, kind, planned));
    }
    for (; lost; lost = next_lost(lost->next_before)) {
        TRY(find_name(&report->before, lost, &report->path));
        TRY(is_replacement(lost) ? 0 : add_deed(report, DEED_REMOVED, planned));
    }
    return 0;
}

static int report_state(struct report *report, const struct planned *planned)
{
    if (!planned->names || !planned_existed(planned))
        return 0;
    /* Times that merely follow from a change of names are no news. */
    struct planned timeless = *planned;
    if (planned->inside || planned->new_names)
        plan_take_times(&timeless, &planned->before);
    if (!planned_is_altered(&timeless))
        return 0;
    struct step step = {0};
    TRY(or_absent(plan_step(report->plan, planned_ino(planned), &step)));
    TRY(folders_path(&report->after, step, &report->path));
    return add_deed(report, DEED_CHANGED, planned);
}

int plan_report_remarks(const struct plan *plan, struct effects *effects)
{
    AUTO_BUFFER path = {0};
    for (size_t i = 0; i < plan->remarks.count; i++) {
        const struct remark *remark = &plan->remarks.items[i];
        TRY(find_path(plan, remark->view, remark->step, &path));
        TRY(effects_add(effects, remark->deed, buffer_slice(&path), NO_DATA));
    }
    effects_sort(effects);
    return 0;
}

int plan_report(const struct plan *plan, struct effects *effects)
{
    CLEANUP(report_free)
    struct report report = {plan, effects, .before = {plan, plan->view},
                            .after = {plan, plan->view, true}};
    for (size_t i = 0; i < plan->inodes.count; i++) {
        TRY(report_names(&report, plan->inodes.items[i]));
        TRY(report_state(&report, plan->inodes.items[i]));
    }
    return plan_report_remarks(plan, effects);
}
