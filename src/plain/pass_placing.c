/* New names for files. Each file is complete and durable in the staging folder before it gets one.
 */
#include <fcntl.h>
#include <stdio.h>

#include "plain/bytes.h"
#include "plain/ledger.h"
#include "plain/pass.h"

#define SPARE_NAME "next" /* in the staging folder, for a file that needs several names */

static int make_special(struct pass *pass, const struct state *state, const char *name)
{
    const struct inode *inode = &state->inode;
    if (!S_ISLNK(inode->mode))
        return system_result(mknodat(pass->staging.fd, name,
                                     (inode->mode & S_IFMT) | S_IRUSR | S_IWUSR, inode->device));
    struct slice stored;
    AUTO_BUFFER target = {0};
    TRY(view_attribute(copy_view(pass->copy, state->moment), inode->ino, SYMLINK_TARGET, &stored));
    TRY(buffer_set(&target, stored));
    return system_result(symlinkat(buffer_text(&target), pass->staging.fd, name));
}

static int dress(struct pass *pass, struct node *node, const struct state *state, unsigned lacks)
{
    struct dressing dressing = {.new = state, .lacks = lacks};
    TRY(metadata_write(node, &dressing));
    pass_will_sync(pass, node);
    return stamp_put(pass->copy, state->inode.ino,
                     stamp_of(&node->status, state->inode.change, dressing.lacks));
}

static int finish_file(struct pass *pass, const struct state *state, const char *name,
                       unsigned lacks)
{
    AUTO_NODE node = {0};
    int result = node_open(&pass->staging, name, state->inode.mode, &node);
    if (result == 0)
        result = dress(pass, &node, state, lacks);
    if (result < 0)
        unlinkat(pass->staging.fd, name, 0);
    return result;
}

static int make_file(struct pass *pass, const struct state *state, const char *name, unsigned lacks)
{
    TRY(pass_open_staging(pass));
    TRY(S_ISREG(state->inode.mode) ? bytes_create(pass->copy, pass->staging.fd, name, state)
                                   : make_special(pass, state, name));
    return finish_file(pass, state, name, lacks);
}

/* 1 if the name has the file already, as after a scan or a crash. */
static int adopt(struct pass *pass, const struct turn *turn, const struct state *new)
{
    AUTO_NODE node = {0};
    uint64_t stamp = 0;
    TRY(node_open(&pass->current, turn->name, 0, &node));
    TRY(stamp_get(pass->copy, turn->new, &stamp));
    if (stamp_fits(stamp, &node.status, new->inode.change))
        return 1;
    if (node.status.st_nlink > 1 || new->inode.links > 1 ||
        pass_marks(pass, turn->new) & MARK_STAGED)
        return 0;
    int equal = bytes_equal(&node, new);
    if (equal <= 0 || node_has_moved(&node))
        return equal < 0 ? equal : 0;
    TRY(dress(pass, &node, new, 0));
    return 1;
}

/* 1 if the file has been removed since the goal. */
static int is_short_lived(struct pass *pass, const struct turn *turn)
{
    struct state now;
    TRY(state_load(pass->copy, turn->new, PRESENT, &now));
    return !now.inode.ino && !(pass_marks(pass, turn->new) & MARK_OLD);
}

static int stage(struct pass *pass, struct turn *turn)
{
    struct state new;
    TRY(state_load(pass->copy, turn->new, pass->goal, &new));
    if (turn->drafted) {
        TRY(finish_file(pass, &new, staged_name(turn->new).text, 0));
        return pass_mark(pass, turn->new, MARK_STAGED);
    }
    TRY(new.inode.ino ? pass_visit(pass, turn->directory, true) : -EIO);
    int done = adopt(pass, turn, &new);
    if (done == -ENOENT) {
        done = is_short_lived(pass, turn);
        TRY(done > 0 ? stamp_put(pass->copy, turn->new, 0) : 0);
    }
    if (done < 0 && !is_local(pass->copy, done))
        return done;
    turn->done = done > 0;
    if (turn->done || pass_marks(pass, turn->new) & MARK_STAGED)
        return 0;
    TRY(make_file(pass, &new, staged_name(turn->new).text, 0));
    return pass_mark(pass, turn->new, MARK_STAGED);
}

/* What has the name now. */
struct occupant {
    struct node node;
    struct verdict verdict;
    bool stays;
};

static void occupant_close(struct occupant *occupant)
{
    node_close(&occupant->node);
}

static int can_spare(struct pass *pass, const struct turn *turn, struct occupant *occupant)
{
    struct verdict verdict;
    int spare = files_can_spare(pass, &occupant->node, turn, &occupant->verdict);
    if (spare || turn->old == turn->new)
        return spare;
    TRY(files_judge(pass, &occupant->node, turn->new, &verdict));
    return verdict.holding != HOLDS_OTHER;
}

/* Leaves the name free, or held by a file that is open in `occupant` and may be replaced. */
static int clear_name(struct pass *pass, const struct turn *turn, struct occupant *occupant)
{
    struct node *node = &occupant->node;
    if (S_ISDIR(turn->old_type))
        TRY(directories_park(pass, turn, &pass->current));
    int result = node_open(&pass->current, turn->name, 0, node);
    if (result < 0)
        return or_absent(result);
    int spare = can_spare(pass, turn, occupant);
    if (spare)
        return spare < 0 ? spare : 0;
    enum rescue outcome = RESCUE_UNABLE;
    result = rescue(pass, turn, node, &outcome);
    occupant->stays = outcome == RESCUE_WON;
    if (outcome != RESCUE_SAVED || result < 0)
        node_close(node);
    TRY(result);
    return outcome == RESCUE_UNABLE
               ? pass_set_aside(pass, turn->directory, &pass->current, turn->name, turn->name)
               : 0;
}

/* Gives the staged file a second name in the staging folder, or failing that makes a twin. */
static int make_spare(struct pass *pass, const struct state *new)
{
    int staging = pass->staging.fd;
    unlinkat(staging, SPARE_NAME, 0);
    if (linkat(staging, staged_name(new->inode.ino).text, staging, SPARE_NAME, 0) == 0)
        return 0;
    TRY(make_file(pass, new, SPARE_NAME, LACKS_LINKS));
    return pass_sync(pass);
}

/* Where nothing was, nothing that has appeared since may be replaced. */
static int move_in(struct pass *pass, const char *from, const char *to, bool replace)
{
    int staging = pass->staging.fd;
    int result = renameat2(staging, from, pass->current.fd, to, replace ? 0 : RENAME_NOREPLACE);
    if (result < 0 && errno == EINVAL && !replace)
        result = renameat(staging, from, pass->current.fd, to);
    return system_result(result);
}

static int install(struct pass *pass, const struct turn *turn, bool is_last, bool replace)
{
    struct state new;
    struct staged_name staged = staged_name(turn->new);
    TRY(state_load(pass->copy, turn->new, pass->goal, &new));
    TRY(pass_alter(pass, turn->directory, &pass->current));
    AUTO_NODE node = {0};
    uint64_t stamp = 0;
    TRY(node_open(&pass->staging, staged.text, 0, &node));
    TRY(stamp_get(pass->copy, turn->new, &stamp));
    struct verdict verdict = {HOLDS_GOAL, stamp_fits(stamp, &node.status, new.inode.change),
                              .new = new};
    TRY(is_last ? 0 : make_spare(pass, &new));
    TRY(move_in(pass, is_last ? staged.text : SPARE_NAME, turn->name, replace));
    TRY(stamp_get(pass->copy, turn->new, &stamp));
    bool is_apart = is_last && node.status.st_nlink < new.inode.links;
    verdict.lacks = stamp_lacks(stamp) | (is_apart ? LACKS_LINKS : 0);
    return files_restamp(pass, &node, &verdict);
}

static int place(struct pass *pass, const struct turn *turn, bool is_last)
{
    CLEANUP(occupant_close) struct occupant occupant = {0};
    struct node *node = &occupant.node;
    TRY(leftovers_block(pass, turn));
    TRY(pass_visit(pass, turn->directory, true));
    TRY(clear_name(pass, turn, &occupant));
    if (occupant.stays)
        return 0;
    TRY(turn->failure ? turn->failure : install(pass, turn, is_last, node->copy != NULL));
    return node->copy && node->status.st_nlink > 1 ? files_restamp(pass, node, &occupant.verdict)
                                                   : 0;
}

static bool gains_file(const struct turn *turn)
{
    return turn->new && !S_ISDIR(turn->new_type) && !turn->done;
}

static int by_new_inode(const void *first, const void *second)
{
    return compare_u64(((const struct turn *)first)->new, ((const struct turn *)second)->new);
}

static bool has_later_turn(const struct pass *pass, size_t index)
{
    const struct turn *turns = pass->turns.items;
    for (size_t i = index + 1; i < pass->turns.count && turns[i].new == turns[index].new; i++) {
        if (gains_file(&turns[i]))
            return true;
    }
    return false;
}

int files_place(struct pass *pass)
{
    array_sort(&pass->turns, by_new_inode);
    TRY(files_draft(pass));
    for (size_t i = 0; i < pass->turns.count; i++) {
        struct turn *turn = &pass->turns.items[i];
        turn->failure = gains_file(turn) ? stage(pass, turn) : 0;
        TRY(turn->failure && !is_local(pass->copy, turn->failure) ? turn->failure
                                                                  : copy_step(pass->copy, 0));
    }
    TRY(pass_sync(pass));
    for (size_t i = 0; i < pass->turns.count; i++) {
        const struct turn *turn = &pass->turns.items[i];
        if (!gains_file(turn))
            continue;
        int result = place(pass, turn, !has_later_turn(pass, i));
        if (result == -EEXIST) /* the user has just taken the name */
            result = place(pass, turn, !has_later_turn(pass, i));
        TRY(pass_give_up(pass, turn, turn->new, result));
        TRY(copy_step(pass->copy, 0));
    }
    return 0;
}
