/*
 * Where the results of a merge stand. A file gets our names, less those that they took away, and
 * those that they gave. All removals come first, so that names can be swapped.
 */
#include <sys/stat.h>

#include "history/merging.h"

/* A trio's names on one side, and the trios of their directories. */
struct homes ARRAY(struct placement);

static int find_homes(struct merging *merging, struct trio *trio, enum side side,
                      struct homes *homes)
{
    AUTO_ARRAY struct steps steps = {0};
    if (trio_has(trio, side))
        TRY(path_names(merging->views[side], trio_ino(trio, side), &steps));
    for (size_t i = 0; i < steps.count; i++) {
        struct placement home = {trio, .side = side, .step = steps.items[i]};
        TRY(merging_trio(merging, side, home.step.directory, &home.parent));
        home.step.directory = planned_ino(home.parent->result);
        TRY(array_push(homes, home));
    }
    return 0;
}

static bool is_among(const struct placement *home, const struct homes *homes)
{
    for (size_t i = 0; i < homes->count; i++) {
        if (homes->items[i].parent == home->parent &&
            strcmp(homes->items[i].step.name, home->step.name) == 0)
            return true;
    }
    return false;
}

static size_t count_not_among(const struct homes *homes, const struct homes *others)
{
    size_t count = 0;
    for (size_t i = 0; i < homes->count; i++)
        count += !is_among(&homes->items[i], others);
    return count;
}

static int queue(struct merging *merging, struct placement home)
{
    TRY(array_push(&merging->placements, home));
    home.trio->placement = merging->placements.count;
    home.trio->loose = false;
    return 0;
}

int merging_queue_copy(struct merging *merging, struct trio *parent, struct step step,
                       const struct state *theirs, struct planned *copy)
{
    AUTO_FREE struct trio *trio = malloc(sizeof *trio);
    if (!trio)
        return -ENOMEM;
    *trio = (struct trio){.states[THEIRS] = *theirs, .result = copy};
    TRY(array_push(&merging->trios, trio));
    return queue(merging, (struct placement){TAKE(trio), parent, THEIRS, step});
}

static int vacate(struct merging *merging, const struct placement *home)
{
    home->trio->loose = true;
    return plan_bind(merging->plan, home->parent->result, slice_text(home->step.name), NULL);
}

static int remark_kept(struct merging *merging, const struct placement *home, const char *reason)
{
    uint32_t type = home->trio->states[home->side].inode.mode & S_IFMT;
    return plan_remark(merging->plan, (struct deed){DEED_KEPT, type, .reason = reason},
                       merging->views[home->side], home->step);
}

struct naming {
    struct homes of[SIDES];
};

static void naming_free(struct naming *naming)
{
    for (enum side side = BASE; side < SIDES; side++)
        free(naming->of[side].items);
}

/* We have removed it: it comes back if they have edited or renamed it. */
static int name_absent(struct merging *merging, struct trio *trio, const struct naming *naming)
{
    const struct homes *theirs = &naming->of[THEIRS];
    for (size_t i = 0; i < theirs->count; i++) {
        if (!trio->their_content && is_among(&theirs->items[i], &naming->of[BASE]))
            continue;
        TRY(queue(merging, theirs->items[i]));
        if (trio_has(trio, BASE))
            TRY(remark_kept(merging, &theirs->items[i], "removed here, but changed there"));
    }
    return 0;
}

/* Why our names stay just as they are, or NULL. */
static const char *why_ours_stay(const struct trio *trio, const struct naming *naming)
{
    const struct homes *base = &naming->of[BASE];
    const struct homes *ours = &naming->of[OURS];
    const struct homes *theirs = &naming->of[THEIRS];
    bool we_named = count_not_among(ours, base) > 0;
    bool they_named = count_not_among(theirs, base) > 0;
    if (!trio_has(trio, THEIRS))
        return we_named || trio->our_content ? "removed there, but changed here" : NULL;
    if (ours->count == 1 && theirs->count == 1 && base->count <= 1 && we_named && they_named &&
        count_not_among(ours, theirs))
        return "renamed differently on both sides";
    bool nameless = !we_named && !they_named && count_not_among(ours, theirs) == ours->count;
    if (nameless && S_ISDIR(trio->states[OURS].inode.mode)) /* only in a damaged base */
        return "it was in two places, and each side kept another";
    return nameless && (trio->our_content || trio->their_content)
               ? "edited, and each side removed the other's name"
               : NULL;
}

static int name_present(struct merging *merging, struct trio *trio, const struct naming *naming)
{
    const struct homes *ours = &naming->of[OURS];
    const struct homes *theirs = &naming->of[THEIRS];
    const char *reason = why_ours_stay(trio, naming);
    bool replaced = !planned_existed(trio->result);
    for (size_t i = 0; i < ours->count; i++) {
        const struct placement *home = &ours->items[i];
        bool goes = !reason && is_among(home, &naming->of[BASE]) && !is_among(home, theirs);
        TRY(goes || replaced ? vacate(merging, home) : 0);
        TRY(!goes && replaced ? queue(merging, *home) : 0);
        TRY(reason ? remark_kept(merging, home, reason) : 0);
    }
    for (size_t i = 0; i < theirs->count && !reason; i++) {
        const struct placement *home = &theirs->items[i];
        if (!is_among(home, &naming->of[BASE]) && !is_among(home, ours))
            TRY(queue(merging, *home));
    }
    return 0;
}

int merging_plan_names(struct merging *merging, struct trio *trio)
{
    CLEANUP(naming_free) struct naming naming = {0};
    for (enum side side = BASE; side < SIDES; side++)
        TRY(find_homes(merging, trio, side, &naming.of[side]));
    return trio_has(trio, OURS) ? name_present(merging, trio, &naming)
                                : name_absent(merging, trio, &naming);
}

static int find_home(struct merging *merging, struct trio *trio, enum side side,
                     struct placement *home)
{
    AUTO_ARRAY struct homes homes = {0};
    TRY(find_homes(merging, trio, side, &homes));
    if (!homes.count)
        return -EINVAL;
    *home = homes.items[0];
    return 0;
}

/* Gives a place to a directory that one side has removed, and to those above it. */
static int keep(struct merging *merging, struct trio *directory)
{
    while (directory->loose) {
        struct placement home;
        TRY(find_home(merging, directory, trio_has(directory, OURS) ? OURS : THEIRS, &home));
        TRY(queue(merging, home));
        directory = home.parent;
    }
    return 0;
}

static int keep_needed(struct merging *merging)
{
    for (size_t i = 0; i < merging->units.count; i++)
        TRY(keep(merging, merging->units.items[i].parent));
    for (size_t i = 0; i < merging->trios.count; i++) {
        struct trio *trio = merging->trios.items[i];
        TRY(trio->result->entries ? keep(merging, trio) : 0);
    }
    for (size_t i = 0; i < merging->placements.count; i++)
        TRY(keep(merging, merging->placements.items[i].parent));
    return 0;
}

/* NULL for the root. */
static int parent_of(struct merging *merging, struct trio *trio, struct trio **parent)
{
    struct placement home = {0};
    if (trio->placement)
        home = merging->placements.items[trio->placement - 1];
    else if (planned_ino(trio->result) != ROOT_INO)
        TRY(find_home(merging, trio, OURS, &home));
    *parent = home.parent;
    return 0;
}

static bool is_their_move(const struct merging *merging, const struct trio *trio)
{
    return trio->placement && merging->placements.items[trio->placement - 1].side == THEIRS &&
           trio_has(trio, OURS) && S_ISDIR(trio->result->after.mode);
}

/* 1 if climbing from the directory comes back to it. */
static int is_in_cycle(struct merging *merging, struct trio *directory)
{
    struct trio *above = directory;
    /* More steps than there are trios can only go round another cycle. */
    for (size_t steps = 0; steps <= merging->trios.count; steps++) {
        TRY(parent_of(merging, above, &above));
        if (!above || above == directory)
            return above != NULL;
    }
    return 0;
}

/* Our tree has no cycle, so each has a move of theirs. Taking one back can close another. */
static int break_cycles(struct merging *merging)
{
    for (size_t i = 0; i < merging->placements.count;) {
        struct trio *trio = merging->placements.items[i++].trio;
        int cyclic = is_their_move(merging, trio) ? is_in_cycle(merging, trio) : 0;
        TRY(cyclic);
        if (!cyclic)
            continue;
        struct placement home;
        TRY(find_home(merging, trio, OURS, &home));
        merging->placements.items[trio->placement - 1] = home;
        TRY(remark_kept(merging, &home, "each side moved one directory into the other"));
        TRY(keep(merging, home.parent));
        i = 0;
    }
    return 0;
}

static int make_ready(struct trio *trio)
{
    return planned_is_ready(trio->result) ? 0 : plan_take_all(trio->result, &trio->states[THEIRS]);
}

/* Whether what holds the name makes their file needless. */
static int is_covered(struct merging *merging, const struct trio *trio, const struct planned *held)
{
    if (S_ISDIR(trio->result->after.mode) || planned_existed(trio->result) ||
        trio->states[THEIRS].inode.links > 1 || trio->clash)
        return 0;
    const struct state *content = held->takes_content ? &held->source : &held->before;
    int readable = plan_may_read(merging->plan, content);
    return readable > 0 ? states_same_content(content, &trio->result->source) : readable;
}

static int give_name(struct merging *merging, const struct placement *home)
{
    struct planned *result = home->trio->result;
    struct slice name = slice_text(home->step.name);
    struct planned *held = NULL;
    TRY(plan_lookup(merging->plan, home->parent->result, name, &held));
    if (!held)
        return plan_bind(merging->plan, home->parent->result, name, result);
    int covered = is_covered(merging, home->trio, held);
    if (covered)
        return covered < 0 ? covered : 0;
    struct rival rival = {result, home->trio->states[THEIRS].inode.version,
                          .reason = "each side has another file here"};
    return merging_collide(merging, home->step, rival);
}

int merging_place(struct merging *merging)
{
    TRY(keep_needed(merging));
    TRY(break_cycles(merging));
    for (size_t i = 0; i < merging->placements.count; i++)
        TRY(make_ready(merging->placements.items[i].trio));
    /* Our own names are still free for us, and whatever comes to them later is theirs. */
    for (enum side side = OURS; side < SIDES; side++) {
        for (size_t i = 0; i < merging->placements.count; i++) {
            const struct placement *home = &merging->placements.items[i];
            TRY(home->side == side ? give_name(merging, home) : 0);
        }
    }
    return 0;
}
