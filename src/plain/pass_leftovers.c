/* Removing what earlier passes could not, and no turn will. */
#include <fcntl.h>

#include "plain/leftover.h"
#include "plain/pass.h"

static int list_leftovers(const struct copy *copy, struct numbers *keys)
{
    for (const struct map_slot *slot = NULL; (slot = map_next(&copy->leftovers, slot));)
        TRY(array_push(keys, slot->key));
    return 0;
}

static int discard(struct pass *pass, struct node *parent, const struct leftover *leftover);

static int discard_entries(struct pass *pass, struct node *node, const struct leftover *leftover)
{
    AUTO_BUFFER names = {0};
    TRY(node_list(node, false, &names));
    for (size_t at = 0; at < names.size;) {
        const char *name = (const char *)names.data + at;
        at += strlen(name) + 1;
        struct entry entry;
        TRY(or_absent(view_lookup(copy_view(pass->copy, leftover->moment), leftover->ino,
                                  slice_text(name), &entry)));
        const struct leftover inner = {step_of(leftover->ino, slice_text(name)), entry.target,
                                       leftover->moment, .goal = leftover->goal};
        const struct leftover *noted = leftover_find(pass->copy, leftover->ino, name);
        TRY(or_absent(discard(pass, node, noted ? noted : &inner)));
    }
    return 0;
}

/* What the user has changed or added stays, for a scan to find. */
static int discard(struct pass *pass, struct node *parent, const struct leftover *leftover)
{
    AUTO_NODE node = {0};
    struct state held;
    TRY(state_load(pass->copy, leftover->ino, leftover->moment, &held));
    TRY(node_open(parent, leftover->step.name, 0, &node));
    bool is_directory = S_ISDIR(node.status.st_mode);
    int stale = is_directory ? S_ISDIR(held.inode.mode) : leftover_matches(leftover, &node);
    TRY(stale);
    if (stale) {
        TRY(is_directory ? discard_entries(pass, &node, leftover) : 0);
        TRY(node_grant(parent, S_IWUSR | S_IXUSR));
        if (unlinkat(parent->fd, leftover->step.name, is_directory ? AT_REMOVEDIR : 0) == 0)
            return copy_step(pass->copy, 0);
        TRY(errno == ENOTEMPTY || errno == EEXIST ? 0 : last_error());
    }
    pass->copy->wants_scan = true;
    return 0;
}

static int remove_leftover(struct pass *pass, const struct leftover *leftover)
{
    TRY(pass_kept_for(pass, leftover->ino));
    TRY(pass_visit(pass, leftover->step.directory, false));
    TRY(pass_mark(pass, leftover->step.directory, MARK_ENTERED));
    return discard(pass, &pass->current, leftover);
}

static bool is_file(const struct entry *entry)
{
    return entry->target && !S_ISDIR(entry->type);
}

static int retry(struct pass *pass, const struct leftover *leftover, bool in_the_way)
{
    struct copy *copy = pass->copy;
    const struct step *step = &leftover->step;
    struct state held;
    struct entry old;
    struct entry new;
    struct slice name = slice_text(step->name);
    TRY(state_load(copy, leftover->ino, leftover->moment, &held));
    TRY(or_absent(view_lookup(copy_view(copy, pass->base), step->directory, name, &old)));
    TRY(or_absent(view_lookup(copy_view(copy, pass->goal), step->directory, name, &new)));
    bool has_turn =
        S_ISDIR(held.inode.mode) ? old.target == leftover->ino : is_file(&old) || is_file(&new);
    if (!leftover->ino || leftover->failed || has_turn || in_the_way != (new.target != 0))
        return 0;
    int result = or_absent(remove_leftover(pass, leftover));
    if (result < 0)
        return is_local(copy, result) ? leftover_fail(copy, *leftover, result) : result;
    if (!in_the_way)
        return 0;
    /* After a crash, what takes the name next must not be taken for it. */
    TRY(system_result(syncfs(copy->options.directory)));
    TRY(leftover_set(copy, &(struct leftover){.step = *step}));
    return store_sync(copy->store);
}

int leftovers_remove(struct pass *pass, bool in_the_way)
{
    AUTO_ARRAY struct numbers keys = {0};
    TRY(list_leftovers(pass->copy, &keys));
    for (size_t i = 0; i < keys.count; i++)
        TRY(retry(pass, map_pointer(&pass->copy->leftovers, keys.items[i]), in_the_way));
    return 0;
}

int leftovers_block(const struct pass *pass, const struct turn *turn)
{
    const struct leftover *leftover = leftover_find(pass->copy, turn->directory, turn->name);
    return leftover && leftover->failed ? -leftover->failure : 0;
}

int leftovers_within(const struct pass *pass, uint64_t directory)
{
    for (const struct map_slot *slot = NULL; (slot = map_next(&pass->copy->leftovers, slot));) {
        const struct leftover *leftover = slot->pointer;
        if (leftover->failed && (!directory || leftover->step.directory == directory))
            return -leftover->failure;
    }
    return 0;
}

int leftovers_settle(struct pass *pass)
{
    struct copy *copy = pass->copy;
    AUTO_ARRAY struct numbers keys = {0};
    TRY(list_leftovers(copy, &keys));
    bool any_failed = leftovers_within(pass, 0) < 0;
    for (size_t i = 0; i < keys.count; i++) {
        const struct leftover *leftover = map_pointer(&copy->leftovers, keys.items[i]);
        struct state directory;
        TRY(state_load(copy, leftover->step.directory, pass->goal, &directory));
        /* A directory that has gone from the volume may be a leftover itself. */
        bool stays = leftover->failed || (any_failed && !directory.inode.ino);
        TRY(stays ? 0 : leftover_drop(copy, leftover));
    }
    return 0;
}
