/* Judging, removing and changing the files that are there. */
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>

#include "plain/bytes.h"
#include "plain/ledger.h"
#include "plain/leftover.h"
#include "plain/pass.h"

static int judge_bytes(struct pass *pass, struct node *node, struct verdict *verdict)
{
    int equal = bytes_equal(node, &verdict->old);
    verdict->holding = HOLDS_BASE;
    if (equal == 0) {
        equal = bytes_equal(node, &verdict->new);
        verdict->holding = HOLDS_GOAL;
    }
    if (equal == 0 && pass->resumed) {
        equal = bytes_between(node, &verdict->old, &verdict->new);
        verdict->holding = HOLDS_BETWEEN;
    }
    if (equal <= 0 || node_has_moved(node))
        verdict->holding = HOLDS_OTHER;
    return equal < 0 && !is_local(pass->copy, equal) ? equal : 0;
}

int files_judge(struct pass *pass, struct node *node, uint64_t ino, struct verdict *verdict)
{
    *verdict = (struct verdict){HOLDS_OTHER};
    if (!ino || S_ISDIR(node->status.st_mode))
        return 0;
    uint64_t stamp = 0;
    TRY(stamp_get(pass->copy, ino, &stamp));
    TRY(state_load(pass->copy, ino, pass->base, &verdict->old));
    TRY(state_load(pass->copy, ino, pass->goal, &verdict->new));
    verdict->lacks = stamp_lacks(stamp);
    if (verdict->new.inode.ino && stamp_fits(stamp, &node->status, verdict->new.inode.change))
        verdict->holding = HOLDS_GOAL;
    else if (verdict->old.inode.ino && stamp_fits(stamp, &node->status, verdict->old.inode.change))
        verdict->holding = HOLDS_BASE;
    verdict->fits = verdict->holding != HOLDS_OTHER;
    return verdict->fits ? 0 : judge_bytes(pass, node, verdict);
}

int files_restamp(struct pass *pass, struct node *node, const struct verdict *verdict)
{
    const struct inode *held =
        verdict->holding == HOLDS_GOAL ? &verdict->new.inode : &verdict->old.inode;
    if (!verdict->fits || node_has_moved(node))
        return 0;
    TRY(node_settle(node));
    return stamp_put(pass->copy, held->ino, stamp_of(&node->status, held->change, verdict->lacks));
}

int files_can_spare(struct pass *pass, struct node *node, const struct turn *turn,
                    struct verdict *old)
{
    *old = (struct verdict){HOLDS_OTHER};
    int left_over =
        S_ISDIR(node->status.st_mode) ? 0 : leftover_is(node, turn->directory, turn->name);
    if (left_over)
        return left_over < 0 ? left_over : 1;
    TRY(files_judge(pass, node, turn->old, old));
    return old->holding != HOLDS_OTHER;
}

/* What the user has changed stays, for a scan to find. */
static int leave_to_scan(struct pass *pass, const struct turn *turn)
{
    pass->copy->wants_scan = true;
    if (turn->new)
        return 0;
    AUTO_BUFFER path = {0};
    TRY(pass_path(pass, pass->base, turn->directory, turn->name, &path));
    report(&pass->copy->options.reporter,
           "'%s' was removed or renamed in the mount, but changed in the plain copy, so it stays",
           buffer_text(&path));
    return 0;
}

static int remove_name(struct pass *pass, const struct turn *turn)
{
    AUTO_NODE node = {0};
    struct verdict verdict;
    TRY(pass_visit(pass, turn->directory, false));
    TRY(node_open(&pass->current, turn->name, 0, &node));
    int spare = files_can_spare(pass, &node, turn, &verdict);
    if (spare <= 0)
        return spare < 0 ? spare : leave_to_scan(pass, turn);
    TRY(pass_kept_for(pass, turn->old));
    TRY(pass_alter(pass, turn->directory, &pass->current));
    TRY(system_result(unlinkat(pass->current.fd, turn->name, 0)));
    return node.status.st_nlink > 1 ? files_restamp(pass, &node, &verdict) : 0;
}

static int remove_turn(struct pass *pass, struct turn *turn)
{
    turn->done = !turn->new;
    TRY(pass_give_up(pass, turn, 0, or_absent(remove_name(pass, turn))));
    return copy_step(pass->copy, 0);
}

static bool loses_file(const struct turn *turn)
{
    return turn->old && !S_ISDIR(turn->old_type) && !turn->done;
}

/* Removing comes first, as it may be what makes room for the rest. */
int files_clear(struct pass *pass)
{
    for (size_t i = 0; i < pass->turns.count; i++) {
        struct turn *turn = &pass->turns.items[i];
        if (loses_file(turn) && !turn->new && !(pass_marks(pass, turn->old) & MARK_WANTED))
            TRY(remove_turn(pass, turn));
    }
    return 0;
}

int files_make_way(struct pass *pass)
{
    for (size_t i = 0; i < pass->turns.count; i++) {
        struct turn *turn = &pass->turns.items[i];
        TRY(loses_file(turn) && S_ISDIR(turn->new_type) ? remove_turn(pass, turn) : 0);
    }
    return 0;
}

int files_sweep(struct pass *pass)
{
    for (size_t i = 0; i < pass->turns.count; i++) {
        struct turn *turn = &pass->turns.items[i];
        TRY(loses_file(turn) && !turn->new ? remove_turn(pass, turn) : 0);
    }
    return 0;
}

/* One file's part of pass->stretches. */
struct patch {
    const struct stretch *stretches;
    size_t count;
};

static int write_patch(struct pass *pass, struct node *node, const struct state *new,
                       struct patch patch)
{
    AUTO_CLOSE int fd = node_open_for_writing(node);
    TRY(fd);
    for (size_t i = 0; i < patch.count; i++)
        TRY(bytes_write(pass->copy, fd, (uint64_t)node->status.st_size, new,
                        patch.stretches[i].from, patch.stretches[i].to));
    return system_result(ftruncate(fd, (off_t) new->inode.size));
}

/* A patch that fails leaves the file half written under each of its names. */
static int note_torn(struct pass *pass, uint64_t ino)
{
    AUTO_ARRAY struct steps names = {0};
    TRY(path_names(copy_view(pass->copy, pass->base), ino, &names));
    for (size_t i = 0; i < names.count; i++)
        TRY(leftover_set(pass->copy, &(struct leftover){names.items[i], ino, pass->base, pass->goal,
                                                        .torn = true}));
    return 0;
}

/* If the stamp did not fit, the user may have changed metadata that the mount did not. */
static int dress(struct pass *pass, struct node *node, struct verdict *verdict, bool rewritten)
{
    struct dressing dressing = {&verdict->old, &verdict->new, rewritten, rewritten, verdict->lacks};
    TRY(metadata_write(node, &dressing));
    pass_will_sync(pass, node);
    verdict->lacks = dressing.lacks;
    struct inode seen;
    AUTO_BUFFER changes = {0};
    int differs =
        verdict->fits ? 0 : metadata_read(node, &verdict->new, verdict->lacks, &seen, &changes);
    TRY(differs);
    TRY(node_settle(node));
    verdict->fits = !differs && verdict->holding != HOLDS_OTHER;
    verdict->holding = HOLDS_GOAL;
    pass->copy->wants_scan |= !verdict->fits;
    uint64_t stamp = stamp_of(&node->status, verdict->new.inode.change, verdict->lacks);
    return stamp_put(pass->copy, verdict->new.inode.ino,
                     verdict->fits ? stamp : STAMP_SEEN | verdict->lacks);
}

struct staged_name staged_name(uint64_t ino)
{
    struct staged_name name;
    snprintf(name.text, sizeof name.text, "%" PRIx64, ino);
    return name;
}

/* Without hard links, a file that moves is written anew. */
static int stage_link(struct pass *pass, struct node *node, const char *name,
                      const struct verdict *verdict)
{
    uint64_t ino = verdict->new.inode.ino;
    if ((pass_marks(pass, ino) & (MARK_WANTED | MARK_STAGED)) != MARK_WANTED)
        return 0;
    TRY(pass_open_staging(pass));
    if (linkat(pass->current.fd, name, pass->staging.fd, staged_name(ino).text, 0) < 0)
        return 0;
    TRY(pass_mark(pass, ino, MARK_STAGED));
    return files_restamp(pass, node, verdict);
}

/* 1 if the name has the file, in its new state but for what the user has done; otherwise 0. */
static int refresh_name(struct pass *pass, const struct step *step, const struct state *new,
                        struct patch patch)
{
    AUTO_NODE node = {0};
    struct verdict verdict;
    struct stat status;
    TRY(pass_visit(pass, step->directory, false));
    TRY(node_grant(&pass->current, S_IXUSR));
    TRY(system_result(fstatat(pass->current.fd, step->name, &status, AT_SYMLINK_NOFOLLOW)));
    TRY(node_open(&pass->current, step->name, status.st_mode, &node));
    int left_over = leftover_is(&node, step->directory, step->name);
    if (left_over || (node.status.st_mode ^ new->inode.mode) & S_IFMT)
        return left_over < 0 ? left_over : 0;
    TRY(files_judge(pass, &node, new->inode.ino, &verdict));
    bool rewritten =
        S_ISREG(new->inode.mode) && (patch.count || verdict.old.inode.size != new->inode.size);
    bool is_users = verdict.holding == HOLDS_OTHER;
    /* A name that the file loses may have its next file already, even one with the same bytes. */
    struct entry entry;
    TRY(or_absent(view_lookup(copy_view(pass->copy, pass->goal), step->directory,
                              slice_text(step->name), &entry)));
    if (entry.target != new->inode.ino && (is_users || (pass->resumed && !verdict.fits)))
        return 0;
    /* Where the mount changed no content, the user's is an ordinary edit, for a scan to find. */
    if (is_users && (rewritten || pass_marks(pass, new->inode.ino) & MARK_OWED))
        return 0;
    if (rewritten && verdict.holding != HOLDS_GOAL) {
        int result = write_patch(pass, &node, new, patch);
        if (result < 0 && is_local(pass->copy, result))
            return note_torn(pass, new->inode.ino);
        TRY(result);
    }
    if (!verdict.fits || verdict.holding != HOLDS_GOAL)
        TRY(dress(pass, &node, &verdict, rewritten));
    /* A new name shares the user's edit, unless that has parted this name from the others. */
    bool is_parted = is_users && node.status.st_nlink < verdict.old.inode.links;
    TRY(is_parted ? 0 : stage_link(pass, &node, step->name, &verdict));
    return 1;
}

/* The names that the file keeps, but that do not lead to it, get turns. */
static int refresh(struct pass *pass, uint64_t ino, struct patch patch)
{
    struct state new;
    TRY(state_load(pass->copy, ino, pass->goal, &new));
    if (!new.inode.ino || S_ISDIR(new.inode.mode))
        return 0;
    AUTO_ARRAY struct steps names = {0};
    TRY(path_names(copy_view(pass->copy, pass->base), ino, &names));
    for (size_t i = 0; i < names.count; i++) {
        const struct step *step = &names.items[i];
        int result = refresh_name(pass, step, &new, patch);
        if (result < 0 && !is_local(pass->copy, result))
            return result;
        if (result <= 0 && !(pass_marks(pass, ino) & MARK_OWED))
            TRY(pass_add_turn(pass, step->directory, slice_text(step->name)));
    }
    return copy_step(pass->copy, 0);
}

int files_refresh(struct pass *pass)
{
    AUTO_ARRAY struct numbers inos = {0};
    TRY(pass_list(pass, MARK_OLD, &inos));
    const struct stretch *all = pass->stretches.items;
    size_t at = 0;
    for (size_t i = 0; i < inos.count; i++) {
        size_t first = at;
        while (at < pass->stretches.count && all[at].ino == inos.items[i])
            at++;
        TRY(refresh(pass, inos.items[i], (struct patch){all ? all + first : NULL, at - first}));
    }
    return 0;
}
