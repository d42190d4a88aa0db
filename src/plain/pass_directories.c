/*
 * Directories get their places from the top down, so each one's parent is settled by its turn, and
 * it cannot be moved into itself. Those that go are removed last, once they are empty.
 */
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>

#include "plain/ledger.h"
#include "plain/leftover.h"
#include "plain/pass.h"

struct order ARRAY(struct turn *);

static int by_depth(const void *first, const void *second)
{
    const struct turn *a = *(struct turn *const *)first;
    const struct turn *b = *(struct turn *const *)second;
    return a->depth != b->depth ? compare_u64(a->depth, b->depth) : compare_u64(a->new, b->new);
}

/* The turns that give a directory a name, or else those that take one, shallow ones first. */
static int list_turns(struct pass *pass, bool giving, struct order *order)
{
    for (size_t i = 0; i < pass->turns.count; i++) {
        struct turn *turn = &pass->turns.items[i];
        if (!S_ISDIR(giving ? turn->new_type : turn->old_type))
            continue;
        AUTO_ARRAY struct steps steps = {0};
        struct view view = copy_view(pass->copy, giving ? pass->goal : pass->base);
        TRY(or_absent(path_climb(view, turn->directory, &steps)));
        turn->depth = steps.count;
        TRY(array_push(order, turn));
    }
    array_sort(order, by_depth);
    return 0;
}

static struct step parking_place(const struct turn *turn)
{
    struct step step = {.directory = turn->directory};
    snprintf(step.name, sizeof step.name, SPECIAL_NAME "-moving-%" PRIx64, turn->old);
    return step;
}

/* 1 if the turn's old directory has not left its name yet. */
static int is_in_the_way(struct pass *pass, const struct turn *turn)
{
    struct step step;
    if (!S_ISDIR(turn->old_type) || turn->old == turn->new)
        return 0;
    int result = pass_place(pass, turn->old, &step);
    if (result < 0)
        return or_absent(result);
    return step.directory == turn->directory && strcmp(step.name, turn->name) == 0;
}

static int find_directory(struct node *parent, const char *name, struct stat *status)
{
    TRY(node_grant(parent, S_IXUSR));
    TRY(system_result(fstatat(parent->fd, name, status, AT_SYMLINK_NOFOLLOW)));
    return S_ISDIR(status->st_mode) ? 0 : -ENOENT;
}

int directories_park(struct pass *pass, const struct turn *turn, struct node *parent)
{
    int in_the_way = is_in_the_way(pass, turn);
    if (in_the_way <= 0)
        return in_the_way;
    struct stat status;
    struct step parked = parking_place(turn);
    TRY(pass_alter(pass, turn->directory, parent));
    if (find_directory(parent, turn->name, &status) == 0)
        TRY(system_result(renameat(parent->fd, turn->name, parent->fd, parked.name)));
    return pass_set_place(pass, turn->old, parked);
}

static int look_at(struct pass *pass, const struct step *step, struct stat *status)
{
    TRY(pass_visit(pass, step->directory, false));
    return find_directory(&pass->current, step->name, status);
}

/* 1 if the directory is where the pass believes it to be. */
static int is_in_place(struct pass *pass, uint64_t ino)
{
    struct step step;
    struct stat status;
    uint64_t stamp = 0;
    int result = pass_place(pass, ino, &step);
    if (result == 0)
        result = look_at(pass, &step, &status);
    if (result < 0)
        return is_local(pass->copy, result) ? 0 : result;
    TRY(stamp_get(pass->copy, ino, &stamp));
    return pass->copy->moved || stamp_fits(stamp, &status, 0);
}

static int locate_parked(struct pass *pass, const struct turn *turn)
{
    struct step parked = parking_place(turn);
    struct stat status;
    int in_the_way = is_in_the_way(pass, turn);
    if (in_the_way <= 0 || look_at(pass, &parked, &status) < 0)
        return in_the_way < 0 ? in_the_way : 0;
    return pass_set_place(pass, turn->old, parked);
}

/* A directory has arrived if one has the name, which is not the old one, and it has left its own.
 */
static int locate(struct pass *pass, const struct turn *turn, bool is_placed)
{
    TRY(locate_parked(pass, turn));
    struct step goal = step_of(turn->directory, slice_text(turn->name));
    struct stat status;
    if (look_at(pass, &goal, &status) < 0)
        return 0;
    int in_the_way = is_in_the_way(pass, turn);
    int waiting = in_the_way > 0 ? is_in_place(pass, turn->old) : in_the_way;
    if (waiting == 0)
        waiting = is_in_place(pass, turn->new);
    if (waiting < 0 || (waiting && !is_placed))
        return waiting < 0 ? waiting : 0;
    if (in_the_way) /* it has gone on from its parking place, and its own turn will tell where */
        TRY(pass_set_place(pass, turn->old, parking_place(turn)));
    return pass_set_place(pass, turn->new, goal);
}

int directories_locate(struct pass *pass)
{
    AUTO_ARRAY struct order order = {0};
    TRY(list_turns(pass, true, &order));
    uint64_t placed = 0;
    TRY(pass->copy->moved ? placed_load(pass->copy, pass->goal, &placed) : 0);
    for (size_t i = 0; i < order.count; i++)
        TRY(locate(pass, order.items[i], i < placed));
    for (size_t i = 0; i < pass->turns.count; i++)
        TRY(pass->turns.items[i].new ? locate_parked(pass, &pass->turns.items[i]) : 0);
    node_close(&pass->current);
    return 0;
}

/* -ENOENT if the user has removed it. */
static int move(struct pass *pass, const struct turn *turn, struct node *parent,
                const struct step *from)
{
    AUTO_NODE source = {0};
    AUTO_NODE moving = {0};
    struct stat status;
    TRY(pass_open(pass, from->directory, false, &source));
    TRY(find_directory(&source, from->name, &status));
    TRY(node_open(&source, from->name, S_IFDIR, &moving));
    TRY(pass_alter(pass, from->directory, &source));
    TRY(pass_alter(pass, turn->directory, parent));
    TRY(pass_alter(pass, turn->new, &moving)); /* for its ".." */
    if (fstatat(parent->fd, turn->name, &status, AT_SYMLINK_NOFOLLOW) == 0)
        TRY(pass_set_aside(pass, turn->directory, parent, turn->name, turn->name));
    return system_result(renameat(source.fd, from->name, parent->fd, turn->name));
}

static int place(struct pass *pass, const struct turn *turn)
{
    AUTO_NODE parent = {0};
    struct step from;
    TRY(leftovers_block(pass, turn));
    TRY(pass_open(pass, turn->directory, true, &parent));
    TRY(directories_park(pass, turn, &parent));
    int result = pass_place(pass, turn->new, &from);
    if (result == 0 && from.directory == turn->directory && strcmp(from.name, turn->name) == 0)
        result = -ENOENT; /* it is there, or is owed */
    else if (result == 0)
        result = move(pass, turn, &parent, &from);
    struct stat status;
    bool is_old = (pass_marks(pass, turn->new) & (MARK_OLD | MARK_OWED)) == MARK_OLD;
    if (result == -ENOENT && is_old && find_directory(&parent, turn->name, &status) == 0)
        result = 0;
    if (result == -ENOENT)
        result = pass_make_directory(pass, turn->directory, &parent, turn->name, turn->new);
    TRY(result);
    return pass_set_place(pass, turn->new, step_of(turn->directory, slice_text(turn->name)));
}

/* Notes that a directory stays where it is. */
static int leave_behind(struct pass *pass, uint64_t ino, int failure)
{
    struct leftover leftover = {.ino = ino, .moment = pass->base, .goal = pass->goal};
    int result = pass_place(pass, ino, &leftover.step);
    return result < 0 ? or_absent(result) : leftover_fail(pass->copy, leftover, failure);
}

struct abandoning {
    struct pass *pass;
    struct numbers directories;
};

static int abandon_entry(void *context, const struct entry *entry)
{
    struct abandoning *abandoning = context;
    struct copy *copy = abandoning->pass->copy;
    TRY(stamp_put(copy, entry->target, 0));
    TRY(map_put_number(&copy->owed, entry->target, 0));
    return S_ISDIR(entry->type) ? array_push(&abandoning->directories, entry->target) : 0;
}

/* The files lack all that is below a directory that could not get its name. */
static int abandon(struct pass *pass, uint64_t ino, int failure)
{
    TRY(leave_behind(pass, ino, failure));
    TRY(pass_set_place(pass, ino, (struct step){0}));
    struct abandoning abandoning = {.pass = pass};
    struct numbers *left = &abandoning.directories;
    int result = array_push(left, ino);
    while (result == 0 && left->count)
        result = view_list(copy_view(pass->copy, pass->goal), left->items[--left->count], 0,
                           abandon_entry, &abandoning);
    free(left->items);
    return result;
}

int directories_place(struct pass *pass)
{
    AUTO_ARRAY struct order order = {0};
    node_close(&pass->current);
    TRY(list_turns(pass, true, &order));
    for (size_t i = 0; i < order.count; i++) {
        const struct turn *turn = order.items[i];
        int result = place(pass, turn);
        if (is_out_of_space(result)) /* what has been removed may yet make room */
            return result;
        TRY(pass_give_up(pass, turn, turn->new, result));
        if (S_ISDIR(turn->old_type) || pass_marks(pass, turn->new) & MARK_OLD)
            TRY(placed_note(pass->copy, pass->goal, i + 1));
        TRY(result < 0 ? abandon(pass, turn->new, result) : copy_step(pass->copy, 0));
    }
    return 0;
}

/* What the user has put in it keeps it, and a scan will find both. */
static int remove_directory(struct pass *pass, const struct turn *turn)
{
    struct step step;
    struct stat status;
    TRY(pass_place(pass, turn->old, &step));
    TRY(look_at(pass, &step, &status));
    TRY(pass_alter(pass, step.directory, &pass->current));
    if (unlinkat(pass->current.fd, step.name, AT_REMOVEDIR) == 0)
        return 0;
    TRY(errno == ENOTEMPTY || errno == EEXIST ? leftovers_within(pass, turn->old) : last_error());
    pass->copy->wants_scan = true;
    if (strcmp(step.name, turn->name) == 0)
        return 0;
    return pass_set_aside(pass, step.directory, &pass->current, step.name, turn->name);
}

int directories_remove(struct pass *pass)
{
    AUTO_ARRAY struct order order = {0};
    TRY(list_turns(pass, false, &order));
    for (size_t i = order.count; i-- > 0;) {
        const struct turn *turn = order.items[i];
        bool goes = !(pass_marks(pass, turn->old) & MARK_WANTED);
        int result = goes ? or_absent(remove_directory(pass, turn)) : 0;
        /* If the name has passed on, the directory is parked, and only that place is behind. */
        TRY(result < 0 && is_local(pass->copy, result) && turn->new
                ? leave_behind(pass, turn->old, result)
                : pass_give_up(pass, turn, 0, result));
        TRY(copy_step(pass->copy, 0));
    }
    node_close(&pass->current);
    return 0;
}

/* A directory that the pass has only entered gets its times back, which a scan may have seen. */
static int take_scanned_times(struct pass *pass, struct inode *inode)
{
    struct state later;
    if (!pass->early || pass_marks(pass, inode->ino) & MARK_CHANGED)
        return 0;
    TRY(state_load(pass->copy, inode->ino, pass->copy->scanned, &later));
    inode->mtime = later.inode.ino ? later.inode.mtime : inode->mtime;
    return 0;
}

static int dress(struct pass *pass, uint64_t ino)
{
    struct state old;
    struct state new;
    TRY(state_load(pass->copy, ino, pass->goal, &new));
    if (!new.inode.ino)
        return stamp_put(pass->copy, ino, 0);
    if (!S_ISDIR(new.inode.mode))
        return 0;
    AUTO_NODE node = {0};
    uint64_t stamp = 0;
    TRY(state_load(pass->copy, ino, pass->base, &old));
    TRY(stamp_get(pass->copy, ino, &stamp));
    TRY(take_scanned_times(pass, &new.inode));
    TRY(pass_open(pass, ino, false, &node));
    bool whole = !old.inode.ino || pass_marks(pass, ino) & MARK_MADE;
    struct dressing dressing = {whole ? NULL : &old, &new, .times = true,
                                .lacks = whole ? 0 : stamp_lacks(stamp)};
    TRY(metadata_write(&node, &dressing));
    pass_will_sync(pass, &node);
    return stamp_put(pass->copy, ino, stamp_of(&node.status, 0, dressing.lacks));
}

/* Newer directories tend to lie deeper, and go first so that their parents still let us in. */
int directories_dress(struct pass *pass)
{
    AUTO_ARRAY struct numbers inos = {0};
    TRY(pass_list(pass, MARK_CHANGED | MARK_ENTERED | MARK_MADE, &inos));
    for (size_t i = inos.count; i-- > 0;) {
        int result = dress(pass, inos.items[i]);
        TRY(result < 0 && !is_local(pass->copy, result) ? result : copy_step(pass->copy, 0));
    }
    return 0;
}
