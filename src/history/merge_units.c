/*
 * Files that make sense only together: a .git directory, and an SQLite database with its journals.
 * So does a conflict that each side has settled in its own way. If both sides changed such a unit,
 * it is decided by name and as a whole, and the rest of the merge leaves its inodes alone.
 */
#include <stdio.h>
#include <sys/stat.h>
#include <xxhash.h>

#include "history/conflicts.h"
#include "history/merging.h"
#include "store/content.h"

#define GIT_NAME ".git"
#define DATABASE_MAGIC "SQLite format 3"

static const char *const suffixes[] = {"", "-journal", "-wal", "-shm"};
#define SHARED_MEMORY 3 /* readers change it too, and SQLite builds it anew */

/* What each side has under each of a unit's names. */
struct members {
    size_t count;
    char names[COUNT_OF(suffixes)][NAME_LIMIT + sizeof "-journal"];
    struct state states[SIDES][COUNT_OF(suffixes)];
};

static int read_members(const struct merging *merging, const struct unit *unit,
                        struct members *members)
{
    members->count = unit->database ? COUNT_OF(suffixes) : 1;
    for (size_t i = 0; i < members->count; i++) {
        snprintf(members->names[i], sizeof members->names[i], "%s%s", unit->name, suffixes[i]);
        for (enum side side = BASE; side < SIDES; side++) {
            struct state *state = &members->states[side][i];
            *state = (struct state){.view = merging->views[side]};
            if (trio_has(unit->parent, side))
                TRY(state_lookup(state->view, trio_ino(unit->parent, side),
                                 slice_text(members->names[i]), state));
        }
    }
    return 0;
}

static bool matters(const struct members *members, enum side side, size_t index)
{
    const struct state *state = &members->states[side][index];
    return state_exists(state) && (index == 0 || (index != SHARED_MEMORY && state->inode.size));
}

static size_t count_members(const struct members *members, enum side side, size_t first)
{
    size_t count = 0;
    for (size_t i = first; i < members->count; i++)
        count += state_exists(&members->states[side][i]);
    return count;
}

static int compare_members(struct merging *merging, const struct members *members, enum side a,
                           enum side b)
{
    int worst = IDENTICAL;
    for (size_t i = 0; i < members->count && worst != DIFFERENT; i++) {
        int likeness = trees_compare(&members->states[a][i], &members->states[b][i],
                                     a == OURS ? &merging->plan->relied : NULL);
        TRY(likeness);
        if (likeness == DIFFERENT && !matters(members, a, i) && !matters(members, b, i))
            likeness = EQUAL;
        worst = likeness > worst ? likeness : worst;
    }
    return worst;
}

/* A file that is still empty, or cannot be read, may be one. */
static int may_be_database(const struct state *state)
{
    uint8_t start[sizeof DATABASE_MAGIC];
    if (!state_exists(state) || !S_ISREG(state->inode.mode))
        return 0;
    if (state->inode.size < sizeof start)
        return state->inode.size == 0;
    int result = view_read(state->view, &state->inode, 0, start, sizeof start);
    if (result < 0)
        return result == -EUCLEAN ? result : 1;
    return memcmp(start, DATABASE_MAGIC, sizeof start) == 0;
}

static bool is_settled_differently(const struct members *members)
{
    uint64_t base = members->states[BASE][0].inode.ino;
    uint64_t ours = members->states[OURS][0].inode.ino;
    uint64_t theirs = members->states[THEIRS][0].inode.ino;
    return ino_is_conflict(base) && ours && theirs && ours != base && theirs != base &&
           ours != theirs;
}

static int is_unit(const struct unit *unit, const struct members *members)
{
    size_t journals = 0;
    int found = is_settled_differently(members);
    for (enum side side = BASE; side < SIDES; side++)
        journals += count_members(members, side, 1);
    for (enum side side = BASE; side < SIDES && !found; side++) {
        const struct state *state = &members->states[side][0];
        if (!unit->database)
            found = state_exists(state) && S_ISDIR(state->inode.mode);
        else if (journals)
            found = may_be_database(state);
    }
    return found;
}

static uint64_t hash_name(uint64_t directory, const char *name)
{
    return XXH3_64bits_withSeed(name, strlen(name), directory) | 1;
}

bool merging_names_unit(const struct merging *merging, struct step step)
{
    return map_find(&merging->frozen_names, hash_name(step.directory, step.name));
}

static int freeze(struct merging *merging, const struct unit *unit, const struct members *members)
{
    static const enum side sides[] = {BASE, THEIRS};
    for (size_t i = 0; i < members->count; i++)
        TRY(map_put_number(&merging->frozen_names,
                           hash_name(planned_ino(unit->parent->result), members->names[i]), 0));
    for (size_t k = 0; k < COUNT_OF(sides); k++) {
        for (size_t i = 0; i < members->count; i++) {
            const struct state *state = &members->states[sides[k]][i];
            if (state_exists(state))
                TRY(tree_collect(state->view, state->inode.ino, &merging->frozen));
        }
    }
    return 0;
}

/* How our side compares with the base. */
static int compare_ours(struct merging *merging, const struct members *members)
{
    const struct map *held = merging->merge->held;
    for (const struct map_slot *slot = NULL; held && (slot = map_next(held, slot));) {
        for (size_t i = 0; i < members->count; i++) {
            const struct state *ours = &members->states[OURS][i];
            int holds = state_exists(ours) ? tree_holds(ours->view, ours->inode.ino, slot->key) : 0;
            if (holds)
                return holds < 0 ? holds : DIFFERENT;
        }
    }
    return compare_members(merging, members, OURS, BASE);
}

static int decide(struct merging *merging, struct unit unit)
{
    struct members members;
    TRY(read_members(merging, &unit, &members));
    int found = is_unit(&unit, &members);
    int ours = found > 0 ? compare_ours(merging, &members) : found;
    if (found <= 0 || ours <= IDENTICAL)
        return ours < 0 ? ours : 0;
    TRY(freeze(merging, &unit, &members));
    int theirs = compare_members(merging, &members, THEIRS, BASE);
    if (theirs == DIFFERENT)
        theirs = compare_members(merging, &members, OURS, THEIRS);
    if (theirs != DIFFERENT)
        return theirs < 0 ? theirs : 0;
    if (ours == DIFFERENT && !matters(&members, THEIRS, 0)) {
        struct deed deed = {DEED_KEPT, .reason = "removed there, but changed here"};
        return plan_remark(merging->plan, deed, merging->views[OURS],
                           step_of(planned_ino(unit.parent->result), slice_text(unit.name)));
    }
    unit.clashes = ours == DIFFERENT && matters(&members, OURS, 0);
    return array_push(&merging->units, unit);
}

struct search {
    struct merging *merging;
    struct map decided;       /* by a hash of the parent and the name */
    struct map inside[SIDES]; /* for directories: whether they lie in a .git, or are one */
};

static void search_free(struct search *search)
{
    map_free(&search->decided);
    for (enum side side = BASE; side < SIDES; side++)
        map_free(&search->inside[side]);
}

static int consider(struct search *search, enum side side, uint64_t directory, struct slice name)
{
    struct unit unit = {.database = !slice_is(name, GIT_NAME)};
    for (size_t i = 1; i < COUNT_OF(suffixes); i++) {
        size_t size = strlen(suffixes[i]);
        if (name.size > size && slice_is(slice_after(name, name.size - size), suffixes[i])) {
            name.size -= size;
            break;
        }
    }
    slice_copy(unit.name, name);
    TRY(merging_trio(search->merging, side, directory, &unit.parent));
    if (!trio_has(unit.parent, BASE) && !trio_has(unit.parent, OURS))
        return 0;
    uint64_t key = hash_name(planned_ino(unit.parent->result), unit.name);
    if (map_find(&search->decided, key))
        return 0;
    TRY(map_put_number(&search->decided, key, 0));
    return decide(search->merging, unit);
}

/* Considers the outermost .git that holds the directory, and gives 1 if there is one. */
static int consider_above(struct search *search, enum side side, uint64_t directory)
{
    const struct map_slot *known = map_find(&search->inside[side], directory);
    if (known)
        return (int)known->number;
    AUTO_ARRAY struct steps steps = {0};
    TRY(path_climb(search->merging->views[side], directory, &steps));
    while (steps.count && strcmp(steps.items[steps.count - 1].name, GIT_NAME) != 0)
        steps.count--;
    if (steps.count)
        TRY(consider(search, side, steps.items[steps.count - 1].directory, slice_text(GIT_NAME)));
    TRY(map_put_number(&search->inside[side], directory, steps.count > 0));
    return steps.count > 0;
}

static int consider_names(struct search *search, enum side side, uint64_t ino)
{
    AUTO_ARRAY struct steps names = {0};
    TRY(path_names(search->merging->views[side], ino, &names));
    for (size_t i = 0; i < names.count; i++) {
        const struct step *step = &names.items[i];
        int inside = consider_above(search, side, step->directory);
        TRY(inside ? inside : consider(search, side, step->directory, slice_text(step->name)));
    }
    return 0;
}

int merging_find_units(struct merging *merging)
{
    CLEANUP(search_free) struct search search = {.merging = merging};
    for (size_t i = 0; i < merging->differences.inodes.count; i++) {
        TRY(consider_names(&search, BASE, merging->differences.inodes.items[i]));
        TRY(consider_names(&search, THEIRS, merging->differences.inodes.items[i]));
    }
    return 0;
}

bool merging_is_frozen(const struct merging *merging, const struct trio *trio)
{
    return (trio_has(trio, BASE) && map_find(&merging->frozen, trio_ino(trio, BASE))) ||
           (trio_has(trio, THEIRS) && map_find(&merging->frozen, trio_ino(trio, THEIRS)));
}

static int replace(struct merging *merging, const struct unit *unit, const struct members *members)
{
    for (size_t i = 0; i < members->count; i++) {
        const struct state *theirs = &members->states[THEIRS][i];
        struct slice name = slice_text(members->names[i]);
        TRY(state_exists(theirs) ? graft_onto(merging->plan, merging_graft(merging, GRAFT_IN_PLACE),
                                              theirs, unit->parent->result, name)
                                 : graft_remove(merging->plan, unit->parent->result, name));
    }
    return 0;
}

/* Leaves all of our side under the unit's own name. */
static int bundle_ours(struct merging *merging, const struct unit *unit,
                       const struct members *members)
{
    struct plan *plan = merging->plan;
    struct planned *parent = unit->parent->result;
    struct planned *bundle = NULL;
    if (!count_members(members, OURS, 1))
        return 0;
    TRY(merging_new_marked(merging, unit->parent, true, &bundle));
    for (size_t i = 0; i < members->count; i++) {
        struct slice name = slice_text(members->names[i]);
        struct planned *member = NULL;
        TRY(plan_lookup(plan, parent, name, &member));
        TRY(plan_bind(plan, parent, name, i == 0 ? bundle : NULL));
        TRY(plan_bind(plan, bundle, name, member));
    }
    return 0;
}

static int bundle_theirs(struct merging *merging, const struct unit *unit,
                         const struct members *members, struct planned **theirs)
{
    struct graft graft = merging_graft(merging, GRAFT_BESIDE);
    if (!count_members(members, THEIRS, 1))
        return graft_loose(merging->plan, graft, &members->states[THEIRS][0], theirs);
    TRY(merging_new_marked(merging, unit->parent, true, theirs));
    for (size_t i = 0; i < members->count; i++) {
        if (state_exists(&members->states[THEIRS][i]))
            TRY(graft_onto(merging->plan, graft, &members->states[THEIRS][i], *theirs,
                           slice_text(members->names[i])));
    }
    return 0;
}

static int apply(struct merging *merging, const struct unit *unit)
{
    struct members members;
    TRY(read_members(merging, unit, &members));
    if (!unit->clashes)
        return replace(merging, unit, &members);
    struct rival rival = {.reason = "both sides changed it, and its parts cannot be mixed"};
    for (size_t i = 0; i < members.count; i++)
        rival.change = max_u64(rival.change, members.states[THEIRS][i].inode.version);
    if (matters(&members, BASE, 0) && !count_members(&members, BASE, 1))
        rival.base = &members.states[BASE][0];
    TRY(bundle_ours(merging, unit, &members));
    TRY(bundle_theirs(merging, unit, &members, &rival.planned));
    struct step step = step_of(planned_ino(unit->parent->result), slice_text(unit->name));
    return merging_collide(merging, step, rival);
}

int merging_apply_units(struct merging *merging)
{
    for (size_t i = 0; i < merging->units.count; i++)
        TRY(apply(merging, &merging->units.items[i]));
    return 0;
}
