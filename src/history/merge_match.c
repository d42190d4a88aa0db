/*
 * Which inodes of the three sides are one file. An inode that a side has is itself. In the place of
 * one that a side has removed, a new one of the same type continues it: that is a save by rename.
 * Two new directories under one name are one directory.
 */
#include <sys/stat.h>

#include "history/conflicts.h"
#include "history/merging.h"
#include "store/content.h"

static enum side other_of(enum side side)
{
    return side == OURS ? THEIRS : OURS;
}

static int exists_on(const struct merging *merging, enum side side, uint64_t ino)
{
    struct state state;
    TRY(state_read(merging->views[side], ino, &state));
    return state_exists(&state);
}

static bool are_alike(const struct inode *a, const struct inode *b)
{
    return !((a->mode ^ b->mode) & S_IFMT) && ino_is_marked(a->ino) == ino_is_marked(b->ino) &&
           (S_ISDIR(a->mode) || (a->links == 1 && b->links == 1));
}

/* Gives the trio what the side has under the name, if that is like `model` and new on that side. */
static int adopt(struct merging *merging, struct trio *trio, enum side side,
                 const struct trio *parent, const struct step *step, const struct inode *model)
{
    struct state found;
    if (!parent || !trio_has(parent, side))
        return 0;
    TRY(state_lookup(merging->views[side], trio_ino(parent, side), slice_text(step->name), &found));
    if (!state_exists(&found) || !are_alike(model, &found.inode) ||
        map_find(&merging->by_side[side], found.inode.ino))
        return 0;
    int known = exists_on(merging, BASE, found.inode.ino);
    if (known == 0)
        known = exists_on(merging, other_of(side), found.inode.ino);
    if (known == 0)
        trio->states[side] = found;
    return known < 0 ? known : 0;
}

/* Where we have left a directory alone, their new one simply replaces it. */
static int wants_their_heir(const struct merging *merging, const struct trio *trio)
{
    if (!trio_has(trio, OURS) || !S_ISDIR(trio->states[BASE].inode.mode))
        return trio_has(trio, OURS);
    int likeness = trees_compare(&trio->states[OURS], &trio->states[BASE], &merging->plan->relied);
    return likeness < 0 ? likeness : likeness != IDENTICAL;
}

static int find_heirs(struct merging *merging, struct trio *trio, const struct trio *parent,
                      const struct step *step)
{
    if (!trio_has(trio, BASE)) {
        const struct inode *theirs = &trio->states[THEIRS].inode;
        bool joins = trio_has(trio, THEIRS) && !trio_has(trio, OURS) && S_ISDIR(theirs->mode);
        return joins ? adopt(merging, trio, OURS, parent, step, theirs) : 0;
    }
    const struct inode *base = &trio->states[BASE].inode;
    if (!trio_has(trio, OURS))
        TRY(adopt(merging, trio, OURS, parent, step, base));
    if (trio_has(trio, THEIRS))
        return 0;
    struct state removed = trio->states[THEIRS];
    TRY(adopt(merging, trio, THEIRS, parent, step, base));
    int wanted = trio_has(trio, THEIRS) ? wants_their_heir(merging, trio) : 0;
    if (wanted == 0)
        trio->states[THEIRS] = removed;
    return wanted < 0 ? wanted : 0;
}

/* Content that cannot be read cannot be compared, but a write would have left its time. */
static bool is_lost_alike(const struct inode *a, const struct inode *b)
{
    return inode_check_content(a) < 0 && inode_check_content(b) < 0 && a->ino == b->ino &&
           a->size == b->size && timespec_equal(a->mtime, b->mtime);
}

static int has_new_content(const struct merging *merging, const struct trio *trio, enum side side,
                           bool *new)
{
    int same = !trio_has(trio, side) ||
               (merging->merge->carry_lost && trio_has(trio, BASE) &&
                is_lost_alike(&trio->states[BASE].inode, &trio->states[side].inode));
    if (!same && trio_has(trio, BASE))
        same = states_same_content(&trio->states[BASE], &trio->states[side]);
    *new = same == 0;
    return same < 0 ? same : 0;
}

/* Our inode stays, unless they replaced it and we have not written to it. */
static int choose_result(struct merging *merging, struct trio *trio)
{
    uint32_t mode = trio->states[OURS].inode.mode;
    TRY(has_new_content(merging, trio, THEIRS, &trio->their_content));
    TRY(has_new_content(merging, trio, OURS, &trio->our_content));
    const struct map *held = merging->merge->held;
    trio->our_content |= held && trio_has(trio, OURS) && map_find(held, trio_ino(trio, OURS));
    bool replaced = trio_has(trio, THEIRS) && trio_ino(trio, THEIRS) != trio_ino(trio, BASE) &&
                    !trio->our_content && !S_ISDIR(mode) &&
                    (trio_ino(trio, OURS) == trio_ino(trio, BASE) || !S_ISREG(mode));
    enum side side = trio_has(trio, OURS) && !replaced ? OURS : THEIRS;
    if (trio_has(trio, OURS))
        TRY(map_put_number(&merging->plan->relied, trio_ino(trio, OURS), 0));
    TRY(plan_inode(merging->plan, trio->states[side].inode.ino, &trio->result));
    trio->loose = !trio_has(trio, OURS);
    return 0;
}

static int add_trio(struct merging *merging, uint64_t ino, const struct trio *parent,
                    const struct step *step)
{
    AUTO_FREE struct trio *new = calloc(1, sizeof *new);
    if (!new)
        return -ENOMEM;
    TRY(array_push(&merging->trios, new));
    struct trio *trio = TAKE(new);
    for (enum side side = BASE; side < SIDES; side++)
        TRY(state_read(merging->views[side], ino, &trio->states[side]));
    TRY(find_heirs(merging, trio, parent, step));
    for (enum side side = BASE; side < SIDES; side++) {
        if (trio_has(trio, side))
            TRY(map_put_pointer(&merging->by_side[side], trio_ino(trio, side), trio));
    }
    return choose_result(merging, trio);
}

/* An inode on the way up, and the side by whose names it is matched. */
struct rung {
    uint64_t ino;
    enum side side;
    struct step step; /* directory 0 if its place does not matter */
};

static int find_rung(const struct merging *merging, enum side side, uint64_t ino, struct rung *rung)
{
    int exists[SIDES];
    for (enum side each = BASE; each < SIDES; each++) {
        exists[each] = exists_on(merging, each, ino);
        TRY(exists[each]);
    }
    *rung = (struct rung){ino, .side = exists[BASE] ? BASE : side};
    if ((exists[OURS] && exists[THEIRS]) || rung->side == OURS)
        return 0;
    return or_absent(path_step(merging->views[rung->side], ino, &rung->step));
}

int merging_trio(struct merging *merging, enum side side, uint64_t ino, struct trio **trio)
{
    AUTO_ARRAY struct ARRAY(struct rung) rungs = {0};
    while (ino && !map_find(&merging->by_side[side], ino)) {
        struct rung rung;
        TRY(find_rung(merging, side, ino, &rung));
        TRY(array_push(&rungs, rung));
        side = rung.side;
        ino = rung.step.directory;
    }
    *trio = ino ? map_pointer(&merging->by_side[side], ino) : NULL;
    while (rungs.count) {
        const struct rung *rung = &rungs.items[--rungs.count];
        TRY(add_trio(merging, rung->ino, *trio, &rung->step));
        *trio = merging->trios.items[merging->trios.count - 1];
    }
    return *trio ? 0 : -EINVAL;
}

/* What the base has comes first, so that their heirs are known before their new files. */
int merging_match(struct merging *merging)
{
    static const enum side order[] = {BASE, THEIRS};
    for (size_t pass = 0; pass < COUNT_OF(order); pass++) {
        for (size_t i = 0; i < merging->differences.inodes.count; i++) {
            uint64_t ino = merging->differences.inodes.items[i];
            struct trio *trio = NULL;
            int exists = exists_on(merging, order[pass], ino);
            TRY(exists > 0 ? merging_trio(merging, order[pass], ino, &trio) : exists);
        }
    }
    return 0;
}
