#include "upkeep/check_tree.h"

#include <sys/stat.h>

#include "store/content.h"

#define STEPS_PER_REPORT 1024

/* An inode that has not been removed. */
struct member {
    uint64_t ino;
    uint64_t size;
    uint32_t type;
    uint32_t links;
    uint32_t names; /* that the walk has met */
    uint32_t subdirectories;
    uint64_t entries;
    struct member *holder; /* a directory out of the root's reach that has a name for it */
    bool miscounted;
    bool climbed;
};

struct census {
    struct view view;
    const struct progress *progress;
    tree_flaw_fn each;
    void *context;
    size_t steps;
    struct ARRAY(struct member) members; /* by number */
    struct ARRAY(struct member *) unlisted;
    struct member *directory; /* being listed */
};

static void census_free(struct census *census)
{
    free(census->members.items);
    free(census->unlisted.items);
}

static int take_step(struct census *census)
{
    const struct progress *progress = census->progress;
    if (++census->steps % STEPS_PER_REPORT || !progress || !progress->step)
        return 0;
    return progress->step(progress->context, "checking the tree", 0, 0);
}

static int by_ino(const void *ino, const void *member)
{
    return compare_u64(*(const uint64_t *)ino, ((const struct member *)member)->ino);
}

static struct member *find_member(const struct census *census, uint64_t ino)
{
    if (census->members.count == 0)
        return NULL;
    return bsearch(&ino, census->members.items, census->members.count, sizeof(struct member),
                   by_ino);
}

static int report_inode(const struct census *census, enum tree_flaw_kind kind, uint64_t ino)
{
    return census->each(census->context, &(struct tree_flaw){.kind = kind, .ino = ino});
}

/* Whether the pieces or the target of an inode disagree with its sizes: 1 or 0. */
static int is_missized(struct view view, const struct inode *inode)
{
    if (inode_check_content(inode) < 0)
        return 0;
    if (S_ISLNK(inode->mode)) {
        struct slice target = {0};
        int result = view_attribute(view, inode->ino, SYMLINK_TARGET, &target);
        return result < 0 && result != -ENOENT ? result : target.size != inode->size;
    }
    if (!S_ISREG(inode->mode))
        return 0;
    uint64_t within = 0;
    uint64_t beyond = 0;
    TRY(view_stored(view, inode->ino, 0, inode->size, &within));
    TRY(view_stored(view, inode->ino, inode->size, FILE_SIZE_LIMIT, &beyond));
    return within != inode->stored || beyond;
}

static int enrol(void *context, const struct inode *inode)
{
    struct census *census = context;
    TRY(take_step(census));
    if (inode->links == 0)
        return 0;
    int missized = is_missized(census->view, inode);
    TRY(missized);
    return array_push(&census->members,
                      (struct member){inode->ino, inode->size, inode->mode & S_IFMT, inode->links,
                                      .miscounted = missized});
}

static int reach(struct census *census, struct member *member)
{
    member->names++;
    return S_ISDIR(member->type) ? array_push(&census->unlisted, member) : 0;
}

static int follow_entry(void *context, const struct entry *entry)
{
    struct census *census = context;
    struct member *directory = census->directory;
    struct member *member = find_member(census, entry->target);
    TRY(take_step(census));
    bool dangles = !member || member->type != entry->type;
    directory->entries++;
    directory->subdirectories += S_ISDIR(entry->type);
    if (!dangles && !(S_ISDIR(member->type) && member->names))
        return reach(census, member);
    return census->each(census->context,
                        &(struct tree_flaw){dangles ? TREE_DANGLING : TREE_SECOND_NAME,
                                            entry->target, step_of(directory->ino, entry->name)});
}

static int walk_from(struct census *census, struct member *top)
{
    TRY(reach(census, top));
    while (census->unlisted.count) {
        census->directory = census->unlisted.items[--census->unlisted.count];
        TRY(view_list(census->view, census->directory->ino, 0, follow_entry, census));
    }
    return 0;
}

static int note_holder(void *context, const struct entry *entry)
{
    struct census *census = context;
    struct member *member = find_member(census, entry->target);
    if (member && member->type == entry->type && !member->names)
        member->holder = census->directory;
    return take_step(census);
}

/* Climbing ends at the top of a lost tree, or at a directory that is part of a cycle. */
static struct member *top_of(struct member *member)
{
    for (; member->holder && !member->climbed; member = member->holder)
        member->climbed = true;
    return member;
}

static int walk_orphans(struct census *census)
{
    struct member *members = census->members.items;
    for (size_t i = 0; i < census->members.count; i++) {
        census->directory = &members[i];
        if (!members[i].names && S_ISDIR(members[i].type))
            TRY(view_list(census->view, members[i].ino, 0, note_holder, census));
    }
    for (size_t i = 0; i < census->members.count; i++) {
        if (members[i].names)
            continue;
        struct member *top = top_of(&members[i]);
        TRY(report_inode(census, TREE_ORPHAN, top->ino));
        TRY(walk_from(census, top));
    }
    return 0;
}

static bool is_miscounted(const struct member *member)
{
    if (S_ISDIR(member->type))
        return member->links != 2 + member->subdirectories || member->size != member->entries;
    return member->miscounted || member->links != member->names;
}

int check_tree(struct view view, const struct progress *progress, tree_flaw_fn each, void *context)
{
    CLEANUP(census_free) struct census census = {view, progress, each, .context = context};
    TRY(view_inodes(view, 0, enrol, &census));
    struct member *root = find_member(&census, ROOT_INO);
    if (root)
        TRY(walk_from(&census, root));
    else if (view.moment)
        TRY(report_inode(&census, TREE_NO_ROOT, ROOT_INO));
    TRY(walk_orphans(&census));
    for (size_t i = 0; i < census.members.count; i++) {
        if (is_miscounted(&census.members.items[i]))
            TRY(report_inode(&census, TREE_MISCOUNT, census.members.items[i].ino));
    }
    return 0;
}
