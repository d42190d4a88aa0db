#include "history/step_back.h"

#include <sys/stat.h>

#include "base/error.h"
#include "history/log.h"
#include "volume/trail.h"

#define STOP 1

struct search {
    struct view view;
    uint64_t top;
    uint64_t newest;    /* the change of the first row */
    uint64_t temporary; /* the file that it renamed over another, while rows are about that */
    uint32_t group;     /* of the process that did so */
    uint64_t began;     /* the first change of all that is taken back so far */
    uint64_t moment;    /* the best answer so far, or 0 */
    bool is_made;       /* the last row made the temporary file */
};

/* A row stands at the end of its version, and no moment within that has the file whole. */
static void take_back(struct search *search, const struct log_row *row)
{
    bool is_edit = row->op == OP_CREATE || (row->op >= OP_WRITE && row->op <= OP_REMOVEXATTR);
    if (is_edit && S_ISREG(row->inode->mode))
        search->began = min_u64(search->began, row->inode->version);
}

static int take_newest(struct search *search, const struct log_row *row)
{
    const struct change *change = row->change;
    if (change->op == OP_IMPORT)
        return STOP;
    if (row->effect == EFFECT_RENAMED && row->inode->ino == search->top)
        return 0; /* a new name for the tree itself is no version of it */
    search->newest = change->number;
    if (row->op == OP_RMDIR) {
        uint64_t full = 0;
        TRY(trail_before_removal(search->view, row->inode->ino, change, &full));
        search->began = full + 1;
    }
    take_back(search, row);
    if (row->op != OP_RENAME || row->effect != EFFECT_RENAMED || S_ISDIR(row->inode->mode))
        return 0;
    int result =
        path_resolve(view_at(search->view, change->number - 1), row->path, &(struct entry){0});
    search->temporary = result == 0 ? row->inode->ino : 0;
    search->group = change->actor.group;
    return or_absent(result);
}

static int take_row(void *context, const struct log_row *row)
{
    struct search *search = context;
    if (!search->newest || row->change->number == search->newest)
        return take_newest(search, row);
    if (row->change->number >= search->began) {
        take_back(search, row);
        return 0;
    }
    if (!search->moment || search->is_made)
        search->moment = row->change->number;
    search->is_made = row->effect == EFFECT_ADDED;
    bool is_same_save =
        row->inode->ino == search->temporary && row->change->actor.group == search->group;
    if (is_same_save && search->is_made)
        take_back(search, row);
    return is_same_save ? 0 : STOP;
}

int tree_step_back(struct view view, const struct caller *caller, struct slice path,
                   uint64_t *moment)
{
    struct entry top;
    TRY(path_resolve(view, path, &top));
    struct search search = {view, .top = top.target, .began = PRESENT};
    const struct log_query query = {caller, path, .until = view.moment, .each = take_row,
                                    .context = &search};
    TRY(history_log(view, &query));
    *moment = search.moment;
    return search.moment ? 0 : -ENOENT;
}
