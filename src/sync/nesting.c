#include "sync/nesting.h"

#include <sys/stat.h>

#include "base/error.h"
#include "volume/path.h"

void nesting_free(struct nesting *nesting)
{
    map_free(&nesting->named);
    free(nesting->files.items);
}

static bool is_file(const struct nesting *nesting, uint64_t ino)
{
    return nesting->files.count &&
           bsearch(&ino, nesting->files.items, nesting->files.count, sizeof ino, compare_numbers);
}

/* The type in a name may lie. That in an inode is for life, and comes before the names. */
int nesting_note(struct nesting *nesting, const struct change *change)
{
    nesting->files.count = 0;
    for (struct facts facts = facts_of(change); facts_next(&facts);) {
        const struct fact *fact = &facts.fact;
        if (fact->kind == FACT_INODE && !S_ISDIR(fact->inode.mode))
            TRY(array_push(&nesting->files, fact->ino));
        if (fact->kind == FACT_INODE && S_ISDIR(fact->inode.mode) && fact->ino != ROOT_INO)
            TRY(map_put_number(&nesting->named, fact->ino, 0));
        if (fact->kind == FACT_NAME && fact->target && !is_file(nesting, fact->target))
            TRY(map_put_number(&nesting->named, fact->target, 0));
    }
    return 0;
}

/* `passed` gives for each directory the one from which a climb first came by. */
static int climb(struct view view, uint64_t start, struct map *passed)
{
    AUTO_ARRAY struct steps names = {0};
    for (uint64_t ino = start; ino != ROOT_INO; ino = names.items[0].directory) {
        const struct map_slot *slot = map_find(passed, ino);
        if (slot)
            return slot->number == start ? -ELOOP : 0;
        TRY(map_put_number(passed, ino, start));
        TRY(path_names(view, ino, &names));
        if (names.count != 1)
            return names.count ? -ELOOP : 0;
    }
    return 0;
}

int nesting_check(const struct nesting *nesting, struct view view)
{
    AUTO_MAP passed = {0};
    for (const struct map_slot *slot = NULL; (slot = map_next(&nesting->named, slot));) {
        struct inode inode;
        int result = view_inode(view, slot->key, &inode);
        if (result == 0 && S_ISDIR(inode.mode))
            result = climb(view, slot->key, &passed);
        TRY(or_absent(result));
    }
    return 0;
}
