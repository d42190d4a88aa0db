/* When both sides have changed a file, both contents become versions of its name. */
#include "plain/batch.h"
#include "plain/bytes.h"
#include "plain/ledger.h"
#include "plain/leftover.h"
#include "plain/pass.h"

#define READ_ATTEMPTS 3

static struct actor rescuer(void)
{
    struct actor actor = caller_self().actor;
    memcpy(actor.program, RESCUER, sizeof RESCUER);
    return actor;
}

/* The file that the name holds now. -ENOENT if that is none, or a directory. */
static int find_held(struct view view, const struct turn *turn, struct inode *held)
{
    struct entry entry;
    TRY(view_lookup(view, turn->directory, slice_text(turn->name), &entry));
    TRY(view_inode(view, entry.target, held));
    return S_ISDIR(held->mode) || held->links == 0 ? -ENOENT : 0;
}

/* Into an inode that has no name. -EAGAIN unless the file kept still. */
static int read_in(struct copy *copy, struct node *node, struct reading *reading)
{
    AUTO_BATCH batch = {copy, OP_SCAN, .actor = rescuer()};
    TRY(node_settle(node));
    TRY(batch_read(&batch, node, &(struct state){0}, reading));
    TRY(batch_commit(&batch, true));
    return node_has_moved(node) ? -EAGAIN : 0;
}

static int give_name(struct edit *edit, const struct turn *turn, uint64_t ino)
{
    struct inode directory;
    struct inode old;
    struct inode new;
    TRY(find_held(edit->view, turn, &old));
    TRY(view_inode(edit->view, turn->directory, &directory));
    TRY(view_inode(edit->view, ino, &new));
    old.links--;
    new.links++;
    directory.version = 0;
    edit_inode(edit, &old);
    edit_inode(edit, &new);
    edit_inode(edit, &directory);
    edit_name(edit, turn->directory, slice_text(turn->name), ino, new.mode);
    return edit_commit(edit, NO_DATA);
}

/* Should the file prove impossible to replace, it is not saved again at each attempt. */
static int note_saved(struct copy *copy, const struct turn *turn, uint64_t ino, uint64_t moment)
{
    return leftover_set(copy, &(struct leftover){step_of(turn->directory, slice_text(turn->name)),
                                                 ino, moment, .goal = moment});
}

/* No writer may come between the two changes, or it would write to the wrong file. */
static int enter_history(struct copy *copy, const struct turn *turn, uint64_t ino, bool wins)
{
    struct actor actor = rescuer();
    struct inode held;
    AUTO_EDIT edit;
    TRY(edit_begin(&edit, copy->store, MAIN_LINE, OP_SCAN, &actor));
    uint64_t number = edit.change.number;
    TRY(find_held(edit.view, turn, &held));
    TRY(give_name(&edit, turn, ino));
    if (!wins) {
        TRY(edit_again(&edit));
        TRY(give_name(&edit, turn, held.ino));
    }
    edit_end(&edit);
    TRY(conflict_note(copy, number - 1, number));
    TRY(wins ? 0 : note_saved(copy, turn, ino, number));
    TRY(store_sync(copy->store));
    copy_renew(copy);
    return volume_announce(copy->volume, number - 1, number + !wins);
}

static bool is_newer(struct timespec a, struct timespec b)
{
    return a.tv_sec != b.tv_sec ? a.tv_sec > b.tv_sec : a.tv_nsec > b.tv_nsec;
}

static int save(struct pass *pass, const struct turn *turn, struct node *node, enum rescue *outcome)
{
    struct copy *copy = pass->copy;
    copy_renew(copy);
    struct state held = {.moment = copy->reader.head};
    TRY(find_held(copy_view(copy, held.moment), turn, &held.inode));
    int equal = bytes_equal(node, &held);
    TRY(equal);
    if (equal) { /* a later pass will find that it is right */
        TRY(store_sync(copy->store));
        *outcome = copy->before_mount ? RESCUE_WON : RESCUE_SAVED;
        return 0;
    }
    struct reading reading = {0};
    int result = -EAGAIN;
    for (int i = 0; result == -EAGAIN && i < READ_ATTEMPTS; i++)
        result = read_in(copy, node, &reading);
    TRY(result);
    /* Programs that use the mount keep what they see. With none yet, the later edit is the present.
     */
    bool wins = copy->before_mount && is_newer(node->status.st_mtim, held.inode.mtime);
    TRY(enter_history(copy, turn, reading.ino, wins));
    AUTO_BUFFER path = {0};
    TRY(pass_path(pass, PRESENT, turn->directory, turn->name, &path));
    report(&copy->options.reporter,
           "both the mount and the plain copy changed '%s'; it now holds the %s content, and the "
           "other is its version ~1",
           buffer_text(&path), wins ? "plain copy's" : "mount's");
    *outcome = wins ? RESCUE_WON : node_has_moved(node) ? RESCUE_UNABLE : RESCUE_SAVED;
    return 0;
}

int rescue(struct pass *pass, const struct turn *turn, struct node *node, enum rescue *outcome)
{
    *outcome = RESCUE_UNABLE;
    pass->copy->wants_scan = true;
    int result = S_ISDIR(node->status.st_mode) ? 0 : save(pass, turn, node, outcome);
    return result < 0 && !is_local(pass->copy, result) ? result : 0;
}
