/* What the steps of a pass share. */
#include "plain/pass.h"

#include <fcntl.h>
#include <stdio.h>

#include "plain/ledger.h"
#include "plain/leftover.h"

#define STAGING "staging"
#define ASIDE_SUFFIX ".conflict-%u"
#define ASIDE_ATTEMPTS 1000
#define DEPTH_LIMIT 100000 /* only damage can make a cycle */

static void forget_unsynced(struct pass *pass)
{
    for (size_t i = 0; i < min_u64(pass->unsynced_count, UNSYNCED_LIMIT); i++)
        cleanup_descriptor(&pass->unsynced[i]);
    pass->unsynced_count = 0;
}

void pass_free(struct pass *pass)
{
    worker_stop(&pass->flusher);
    for (size_t i = 0; i < pass->turns.count; i++)
        free(pass->turns.items[i].name);
    free(pass->turns.items);
    free(pass->stretches.items);
    map_free(&pass->marks);
    map_free_pointers(&pass->places);
    node_close(&pass->current);
    node_close(&pass->staging);
    forget_unsynced(pass);
}

unsigned pass_marks(const struct pass *pass, uint64_t ino)
{
    const struct map_slot *slot = map_find(&pass->marks, ino);
    return slot ? (unsigned)slot->number : 0;
}

int pass_mark(struct pass *pass, uint64_t ino, unsigned marks)
{
    return map_put_number(&pass->marks, ino, pass_marks(pass, ino) | marks);
}

int pass_list(const struct pass *pass, unsigned marks, struct numbers *inos)
{
    for (const struct map_slot *slot = NULL; (slot = map_next(&pass->marks, slot));)
        TRY(slot->number & marks ? array_push(inos, slot->key) : 0);
    array_sort(inos, compare_numbers);
    return 0;
}

int pass_path(struct pass *pass, uint64_t moment, uint64_t directory, const char *name,
              struct buffer *path)
{
    TRY(or_absent(path_of(copy_view(pass->copy, moment), directory, path)));
    put_path_name(path, slice_text(name));
    return buffer_status(path);
}

int pass_place(struct pass *pass, uint64_t ino, struct step *step)
{
    const struct step *moved = map_pointer(&pass->places, ino);
    if (!moved)
        return path_step(copy_view(pass->copy, pass->base), ino, step);
    *step = *moved;
    return step->directory ? 0 : -ENOENT;
}

int pass_set_place(struct pass *pass, uint64_t ino, struct step step)
{
    struct step *place = map_pointer(&pass->places, ino);
    if (!place) {
        AUTO_FREE struct step *made = malloc(sizeof *made);
        TRY(made ? map_put_pointer(&pass->places, ino, made) : -ENOMEM);
        place = TAKE(made);
    }
    *place = step;
    return 0;
}

int pass_alter(struct pass *pass, uint64_t ino, struct node *directory)
{
    TRY(pass_mark(pass, ino, MARK_ENTERED));
    return node_grant(directory, S_IWUSR | S_IXUSR);
}

int pass_set_aside(struct pass *pass, uint64_t ino, struct node *directory, const char *name,
                   const char *stem)
{
    TRY(pass_alter(pass, ino, directory));
    for (unsigned number = 1; number <= ASIDE_ATTEMPTS; number++) {
        char aside[NAME_LIMIT + 1];
        struct stat status;
        struct entry entry;
        snprintf(aside, sizeof aside, "%.230s" ASIDE_SUFFIX, stem, number);
        int taken = view_lookup(copy_view(pass->copy, PRESENT), ino, slice_text(aside), &entry);
        TRY(or_absent(taken));
        if (taken == 0 || fstatat(directory->fd, aside, &status, AT_SYMLINK_NOFOLLOW) == 0)
            continue;
        TRY(system_result(renameat(directory->fd, name, directory->fd, aside)));
        AUTO_BUFFER path = {0};
        TRY(pass_path(pass, pass->goal, ino, aside, &path));
        report(&pass->copy->options.reporter,
               "both the mount and the plain copy changed '%s'; the plain one is now '%s'", stem,
               buffer_text(&path));
        pass->copy->conflicts++;
        pass->copy->wants_scan = true;
        return 0;
    }
    return -EEXIST;
}

int pass_make_directory(struct pass *pass, uint64_t parent_ino, struct node *parent,
                        const char *name, uint64_t ino)
{
    struct stat status;
    TRY(pass_alter(pass, parent_ino, parent));
    bool exists = fstatat(parent->fd, name, &status, AT_SYMLINK_NOFOLLOW) == 0;
    if (exists && !S_ISDIR(status.st_mode))
        TRY(pass_set_aside(pass, parent_ino, parent, name, name));
    if (exists && S_ISDIR(status.st_mode))
        return pass_mark(pass, ino, MARK_MADE);
    TRY(system_result(mkdirat(parent->fd, name, S_IRWXU)));
    return pass_mark(pass, ino, MARK_MADE | MARK_FRESH);
}

int pass_open(struct pass *pass, uint64_t ino, bool make, struct node *directory)
{
    AUTO_ARRAY struct steps steps = {0};
    for (uint64_t at = ino; at != ROOT_INO; at = steps.items[steps.count - 1].directory) {
        struct step step;
        TRY(steps.count < DEPTH_LIMIT ? pass_place(pass, at, &step) : -ELOOP);
        TRY(array_push(&steps, step));
    }
    TRY(node_open_root(pass->copy, directory));
    for (size_t i = steps.count; i-- > 0;) {
        const struct step *step = &steps.items[i];
        int result = node_enter(directory, step->name);
        if (make && (result == -ENOENT || result == -ENOTDIR)) {
            pass->copy->wants_scan = true;
            TRY(pass_make_directory(pass, step->directory, directory, step->name,
                                    i ? steps.items[i - 1].directory : ino));
            result = node_enter(directory, step->name);
        }
        TRY(result == -ENOTDIR ? -ENOENT : result);
    }
    return 0;
}

int pass_visit(struct pass *pass, uint64_t ino, bool make)
{
    if (pass->current.copy && pass->current_ino == ino)
        return 0;
    node_close(&pass->current);
    pass->current_ino = ino;
    TRY(pass->resumed ? pass_mark(pass, ino, MARK_ENTERED) : 0);
    int result = pass_open(pass, ino, make, &pass->current);
    if (result < 0)
        node_close(&pass->current);
    return result;
}

static int enter_private(struct node *directory, const char *name, bool make)
{
    if (make && mkdirat(directory->fd, name, S_IRWXU) < 0 && errno != EEXIST)
        return last_error();
    return node_enter(directory, name);
}

/* Where the store is elsewhere, .yore exists only while a pass needs it. */
static int open_private(struct pass *pass, bool make, struct node *private)
{
    bool is_new = make && !pass->copy->has_store;
    TRY(node_open_root(pass->copy, private));
    TRY(is_new ? pass_alter(pass, ROOT_INO, private) : 0);
    return enter_private(private, SPECIAL_NAME, is_new);
}

int pass_open_staging(struct pass *pass)
{
    if (pass->staging.copy)
        return 0;
    int result = open_private(pass, true, &pass->staging);
    if (result == 0)
        result = enter_private(&pass->staging, STAGING, true);
    if (result < 0)
        node_close(&pass->staging);
    pass->staging.is_staging = true;
    return result;
}

static int empty_staging(struct node *private)
{
    AUTO_NODE staging = {0};
    AUTO_BUFFER names = {0};
    TRY(node_open(private, STAGING, S_IFDIR, &staging));
    TRY(node_list(&staging, false, &names));
    for (size_t at = 0; at < names.size; at += strlen((const char *)names.data + at) + 1)
        TRY(system_result(unlinkat(staging.fd, (const char *)names.data + at, 0)));
    return system_result(unlinkat(private->fd, STAGING, AT_REMOVEDIR));
}

int pass_remove_staging(struct pass *pass)
{
    node_close(&pass->staging);
    AUTO_NODE private = {0};
    int result = open_private(pass, false, &private);
    if (result < 0)
        return or_absent(result);
    TRY(or_absent(empty_staging(&private)));
    if (pass->copy->has_store)
        return 0;
    AUTO_NODE root = {0};
    TRY(node_open_root(pass->copy, &root));
    TRY(pass_alter(pass, ROOT_INO, &root));
    return unlinkat(root.fd, SPECIAL_NAME, AT_REMOVEDIR) == 0 || errno == ENOTEMPTY ? 0
                                                                                    : last_error();
}

/* Syncing a whole file system makes others wait, so a few files are synced one by one. */
void pass_will_sync(struct pass *pass, const struct node *node)
{
    if (pass->unsynced_count < UNSYNCED_LIMIT)
        pass->unsynced[pass->unsynced_count] =
            node->readable ? fcntl(node->fd, F_DUPFD_CLOEXEC, 0) : -1;
    pass->unsynced_count++;
}

int pass_sync(struct pass *pass)
{
    worker_stop(&pass->flusher);
    bool whole = pass->unsynced_count > UNSYNCED_LIMIT;
    for (size_t i = 0; !whole && i < pass->unsynced_count; i++) {
        if (pass->unsynced[i] < 0 || fsync(pass->unsynced[i]) < 0) {
            TRY(pass->unsynced[i] < 0 || errno == EINVAL ? 0 : last_error());
            whole = true;
        }
    }
    forget_unsynced(pass);
    return whole ? system_result(syncfs(pass->copy->options.directory)) : 0;
}

/* Better under its old name than not at all, unless it is the room that is lacking. */
int pass_kept_for(const struct pass *pass, uint64_t ino)
{
    const struct map_slot *owed = map_find(&pass->copy->owed, ino);
    int result = owed && pass_marks(pass, ino) & MARK_FAILED ? -(int)owed->number : 0;
    return is_out_of_space(result) ? 0 : result;
}

int pass_give_up(struct pass *pass, const struct turn *turn, uint64_t ino, int result)
{
    struct copy *copy = pass->copy;
    if (result >= 0 || !is_local(copy, result))
        return result < 0 ? result : 0;
    if (ino) {
        struct state state;
        TRY(state_load(copy, ino, pass->goal, &state));
        bool has_other_names = !S_ISDIR(state.inode.mode) && state.inode.links > 1;
        TRY(stamp_put(copy, ino, has_other_names ? STAMP_SEEN | LACKS_LINKS : 0));
        TRY(pass_mark(pass, ino, MARK_FAILED));
        TRY(map_put_number(&copy->owed, ino, (uint64_t)-result));
    }
    const struct leftover leftover = {step_of(turn->directory, slice_text(turn->name)), turn->old,
                                      pass->base, .goal = pass->goal};
    TRY(leftover_fail(copy, leftover, result));
    if (map_find(&copy->failures_told, (uint64_t)-result))
        return 0;
    TRY(map_put_number(&copy->failures_told, (uint64_t)-result, 1));
    AUTO_BUFFER path = {0};
    TRY(pass_path(pass, ino ? pass->goal : pass->base, turn->directory, turn->name, &path));
    report(&copy->options.reporter,
           "cannot %s '%s' in the plain copy (%s), and maybe others; the volume is not affected",
           ino ? "write" : "remove", buffer_text(&path), strerror(-result));
    return 0;
}
