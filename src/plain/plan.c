/* What a pass has to do. */
#include "plain/leftover.h"
#include "plain/pass.h"
#include "store/timeline.h"

#define CHANGES_PER_READER 4096

static int look_up(struct pass *pass, uint64_t moment, uint64_t directory, struct slice name,
                   struct entry *entry)
{
    return or_absent(view_lookup(copy_view(pass->copy, moment), directory, name, entry));
}

static int push_turn(struct pass *pass, uint64_t directory, const struct entry *old,
                     const struct entry *new)
{
    AUTO_FREE char *name = strndup((const char *)new->name.data, new->name.size);
    TRY(name ? array_push(&pass->turns, (struct turn){directory, name, old->target, new->target,
                                                      old->type, .new_type = new->type})
             : -ENOMEM);
    name = NULL;
    return new->target ? pass_mark(pass, new->target, MARK_WANTED) : 0;
}

int pass_add_turn(struct pass *pass, uint64_t directory, struct slice name)
{
    struct entry old;
    struct entry new;
    TRY(look_up(pass, pass->base, directory, name, &old));
    TRY(look_up(pass, pass->goal, directory, name, &new));
    /* A name whose target has changed has its turn already. */
    return old.target == new.target ? push_turn(pass, directory, &old, &new) : 0;
}

static int note_entry(struct pass *pass, uint64_t directory, const struct entry *new)
{
    struct entry old;
    TRY(look_up(pass, pass->base, directory, new->name, &old));
    return old.target == new->target ? 0 : push_turn(pass, directory, &old, new);
}

static int note_inode(struct pass *pass, uint64_t ino)
{
    if (pass_marks(pass, ino) & MARK_CHANGED)
        return 0;
    struct state old;
    TRY(state_load(pass->copy, ino, pass->base, &old));
    return pass_mark(pass, ino, MARK_CHANGED | (old.inode.ino ? MARK_OLD : 0));
}

static int note_stretch(struct pass *pass, struct stretch stretch)
{
    TRY(note_inode(pass, stretch.ino));
    if (!(pass_marks(pass, stretch.ino) & MARK_OLD))
        return 0;
    size_t count = pass->stretches.count;
    struct stretch *all = pass->stretches.items;
    if (count == 0 || all[count - 1].ino != stretch.ino || all[count - 1].to != stretch.from)
        return array_push(&pass->stretches, stretch);
    all[count - 1].to = stretch.to;
    return 0;
}

static int note_change(void *context, const struct change *change)
{
    struct pass *pass = context;
    for (struct facts facts = facts_of(change); facts_next(&facts);) {
        const struct fact *fact = &facts.fact;
        const struct piece *piece = &fact->piece;
        struct entry entry;
        if (fact->kind == FACT_INODE)
            TRY(note_inode(pass, fact->ino));
        if (fact->kind == FACT_RANGE)
            TRY(note_stretch(
                pass, (struct stretch){fact->ino, piece->offset, piece->offset + piece->length}));
        if (fact->kind != FACT_NAME)
            continue;
        TRY(look_up(pass, pass->goal, fact->ino, fact->name, &entry));
        TRY(entry.change == change->number ? note_entry(pass, fact->ino, &entry) : 0);
    }
    return 0;
}

static int plan_from_changes(struct pass *pass)
{
    for (uint64_t after = pass->base; after < pass->goal; after += CHANGES_PER_READER) {
        uint64_t until = min_u64(after + CHANGES_PER_READER, pass->goal);
        copy_renew(pass->copy);
        TRY(timeline_each(copy_view(pass->copy, until), after, OLDEST_FIRST, note_change, pass));
    }
    return 0;
}

struct listing {
    struct pass *pass;
    uint64_t directory;
};

static int note_listed(void *context, const struct entry *entry)
{
    const struct listing *listing = context;
    return note_entry(listing->pass, listing->directory, entry);
}

static int note_state(void *context, const struct inode *inode)
{
    struct pass *pass = context;
    if (inode->change <= pass->base || (inode->links == 0 && pass->base == 0))
        return 0;
    TRY(note_stretch(pass, (struct stretch){inode->ino, 0, FILE_SIZE_LIMIT}));
    if (!S_ISDIR(inode->mode))
        return 0;
    return view_list_all(copy_view(pass->copy, pass->goal), inode->ino, 0, note_listed,
                         &(struct listing){pass, inode->ino});
}

/* It costs the size of the tree, but needs none of the changes in between. */
static int plan_from_states(struct pass *pass)
{
    while (pass->turns.count)
        free(pass->turns.items[--pass->turns.count].name);
    pass->stretches.count = 0;
    map_free(&pass->marks);
    return view_inodes(copy_view(pass->copy, pass->goal), 0, note_state, pass);
}

static int plan_owed(struct pass *pass, uint64_t ino)
{
    AUTO_ARRAY struct steps names = {0};
    if (pass_marks(pass, ino) & MARK_OWED)
        return 0;
    TRY(pass_mark(pass, ino, MARK_OWED));
    TRY(path_names(copy_view(pass->copy, pass->goal), ino, &names));
    for (size_t i = 0; i < names.count; i++)
        TRY(pass_add_turn(pass, names.items[i].directory, slice_text(names.items[i].name)));
    return copy_step(pass->copy, 0);
}

/* Every pass tries them again, unless the scan after it may have found them edited. */
static int plan_leftovers(struct pass *pass)
{
    for (const struct map_slot *slot = NULL; (slot = map_next(&pass->copy->leftovers, slot));) {
        struct leftover *leftover = slot->pointer;
        struct entry entry;
        leftover->failed = false;
        TRY(look_up(pass, pass->goal, leftover->step.directory, slice_text(leftover->step.name),
                    &entry));
        TRY(entry.target && !pass->early ? plan_owed(pass, entry.target) : 0);
    }
    return 0;
}

static int by_position(const void *first, const void *second)
{
    const struct stretch *a = first;
    const struct stretch *b = second;
    return a->ino != b->ino ? compare_u64(a->ino, b->ino) : compare_u64(a->from, b->from);
}

static void join_stretches(struct pass *pass)
{
    array_sort(&pass->stretches, by_position);
    struct stretch *all = pass->stretches.items;
    size_t kept = 0;
    for (size_t i = 0; i < pass->stretches.count; i++) {
        if (kept && all[kept - 1].ino == all[i].ino && all[kept - 1].to >= all[i].from)
            all[kept - 1].to = max_u64(all[kept - 1].to, all[i].to);
        else
            all[kept++] = all[i];
    }
    pass->stretches.count = kept;
}

int pass_plan(struct pass *pass)
{
    int result = pass->base ? plan_from_changes(pass) : 0;
    TRY(pass->base == 0 || result == -EIO ? plan_from_states(pass) : result);
    const struct numbers *owed = &pass->copy->standing.owed;
    for (size_t i = 0; i < owed->count; i++)
        TRY(plan_owed(pass, owed->items[i]));
    TRY(plan_leftovers(pass));
    join_stretches(pass);
    return 0;
}
