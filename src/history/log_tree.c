/*
 * The log of a directory. There are two ways to find its changes: to read all of the volume's, or
 * to collect those of everything that was ever in it. Which is cheaper is not known beforehand, so
 * they take turns with a growing budget, and the whole costs a few times the cheaper one.
 */
#include <sys/stat.h>

#include "history/log_walk.h"

#define FIRST_BUDGET 256
#define BUDGET_FACTOR 4
#define BUDGET_LIMIT (4 * MIB)

struct numbers ARRAY(uint64_t);

struct tree_walk {
    struct log_walk *walk;
    uint64_t moment;     /* all after it has been listed */
    struct map versions; /* by inode, the version whose earlier changes need no rows */
    const struct stretch *stretch;
    struct buffer top; /* the path of `stretch` */
};

static void tree_walk_free(struct tree_walk *tree)
{
    map_free(&tree->versions);
    buffer_free(&tree->top);
}

/* Whether a path of that moment is in the tree, under the name that the tree had then. */
static int is_inside(struct tree_walk *tree, struct slice path, uint64_t moment)
{
    const struct trail *trail = &tree->walk->trail;
    if (path_within(path, tree->walk->query->path))
        return 1;
    const struct stretch *stretch = trail_stretch_at(trail, moment);
    if (stretch && stretch != tree->stretch) {
        TRY(path_of(view_at(trail->view, moment), stretch->step.directory, &tree->top));
        put_path_name(&tree->top, slice_text(stretch->step.name));
        TRY(buffer_status(&tree->top));
        tree->stretch = stretch;
    }
    return stretch && path_within(path, buffer_slice(&tree->top));
}

static int list(struct tree_walk *tree, struct event *event, bool *listed)
{
    struct log_walk *walk = tree->walk;
    struct log_row row;
    int shown = log_describe(walk, event, &row);
    uint64_t change = walk->loaded.change.number;
    if (shown > 0)
        shown = is_inside(tree, row.path, change - (row.effect == EFFECT_REMOVED));
    else
        return shown;
    if (shown == 0 && row.from.size)
        shown = is_inside(tree, row.from, change - 1);
    *listed = shown > 0;
    return shown > 0 ? walk->query->each(walk->query->context, &row) : shown;
}

/* Whether the state needs no row, because a later one stands for its version. */
static int is_summed_up(struct tree_walk *tree, const struct inode *state)
{
    const struct log_walk *walk = tree->walk;
    if (walk->query->writes || !S_ISREG(state->mode))
        return 0;
    const struct map_slot *slot = map_find(&tree->versions, state->ino);
    int summed = slot && slot->number == state->version;
    if (!slot && walk->until < walk->view.moment)
        summed = state_is_continued(walk->view, state);
    if (state->version == state->change)
        map_remove(&tree->versions, state->ino);
    else
        TRY(map_put_number(&tree->versions, state->ino, state->version));
    return summed;
}

static int list_name(struct tree_walk *tree, struct view after, const struct fact *fact)
{
    struct step step = step_of(fact->ino, fact->name);
    struct entry entry;
    int result = view_lookup(after, fact->ino, fact->name, &entry);
    TRY(result == -ENOENT ? 0 : result);
    if (entry.change != after.moment)
        return 0;
    struct event event;
    int found = fact->target ? event_of_arrival(after, &step, &event)
                             : event_of_departure(after, &step, &event);
    if (found <= 0 || (!fact->target && event.effect == EFFECT_RENAMED))
        return found < 0 ? found : 0;
    int summed = event.effect == EFFECT_ADDED ? is_summed_up(tree, &event.inode) : 0;
    TRY(summed);
    map_remove(&tree->versions, event.inode.ino);
    bool listed = false;
    return summed ? 0 : list(tree, &event, &listed);
}

/* The row has the first of the file's names that is in the tree. */
static int list_state(struct tree_walk *tree, struct view after, const struct fact *fact)
{
    struct event event = {.effect = EFFECT_CHANGED, .inode = fact->inode};
    event.inode.change = after.moment;
    int edit = state_is_edit(after, tree->walk->loaded.change.op, &event.inode);
    if (edit <= 0)
        return edit;
    int summed = is_summed_up(tree, &event.inode);
    if (summed)
        return summed < 0 ? summed : 0;
    AUTO_ARRAY struct steps names = {0};
    TRY(fact->ino == ROOT_INO ? array_push(&names, event.step)
                              : path_names(after, fact->ino, &names));
    int result = 0;
    bool listed = false;
    for (size_t i = 0; i < names.count && result == 0 && !listed; i++) {
        struct entry entry = {0};
        event.effect = EFFECT_CHANGED;
        event.step = names.items[i];
        if (event.step.directory)
            TRY(view_lookup(after, event.step.directory, slice_text(event.step.name), &entry));
        if (entry.change == after.moment) /* the row of the name tells of this too */
            return 0;
        result = list(tree, &event, &listed);
    }
    return result;
}

static int list_change(struct tree_walk *tree, uint64_t number)
{
    struct log_walk *walk = tree->walk;
    tree->moment = number - 1;
    int found = log_load(walk, number);
    if (found <= 0)
        return found;
    const struct change *change = &walk->loaded.change;
    struct view after = view_at(walk->view, number);
    bool is_mirror = change->op == OP_EXCHANGE; /* its second name tells of both */
    int result = 0;
    for (struct facts facts = facts_of(change); result == 0 && facts_next(&facts);) {
        if (facts.fact.kind == FACT_INODE) {
            result = list_state(tree, after, &facts.fact);
        } else if (facts.fact.kind == FACT_NAME) {
            result = is_mirror ? 0 : list_name(tree, after, &facts.fact);
            is_mirror = false;
        }
    }
    return result;
}

/* Whether a line sees a change: its own, and those of its parents up to where it starts. */
static int sees(struct view view, const struct stub *stub)
{
    struct line line = {.parent = view.line, .fork = view.moment};
    while (line.parent != stub->line && line.parent != MAIN_LINE) {
        uint64_t limit = line.fork;
        TRY(reader_line(view.reader, line.parent, &line));
        line.fork = min_u64(line.fork, limit);
    }
    return line.parent == stub->line && stub->number <= line.fork;
}

static int scan(struct tree_walk *tree, size_t budget)
{
    const struct log_walk *walk = tree->walk;
    int result = 0;
    for (; result == 0 && budget && tree->moment > walk->query->after; budget--) {
        struct stub stub = {0};
        result = timeline_stub(walk->view.reader, tree->moment, &stub);
        TRY(result == -ENOENT ? 0 : result);
        int seen = stub.number > walk->query->after ? sees(walk->view, &stub) : 0;
        tree->moment = max_u64(stub.number, 1) - 1;
        result = seen > 0 ? list_change(tree, stub.number) : seen;
    }
    return result;
}

/* Collects at least the changes of the tree. Its functions give -E2BIG once the budget is spent. */
struct harvest {
    struct view view;
    uint64_t after;
    size_t budget;
    struct numbers changes;
    struct numbers pending; /* directories */
    struct map known;       /* inodes */
    uint64_t directory;
};

static void harvest_free(struct harvest *harvest)
{
    free(harvest->changes.items);
    free(harvest->pending.items);
    map_free(&harvest->known);
}

static int take_change(struct harvest *harvest, uint64_t change)
{
    if (harvest->budget-- == 0)
        return -E2BIG;
    return change > harvest->after ? array_push(&harvest->changes, change) : 0;
}

static int take_inode(struct harvest *harvest, uint64_t ino, uint32_t type)
{
    if (!ino || map_find(&harvest->known, ino))
        return 0;
    TRY(map_put_number(&harvest->known, ino, 0));
    TRY(S_ISDIR(type) ? array_push(&harvest->pending, ino) : 0);
    for (uint64_t moment = harvest->view.moment; moment > harvest->after;) {
        struct inode state;
        int result = view_inode(view_at(harvest->view, moment), ino, &state);
        if (result < 0)
            return result == -ENOENT ? 0 : result;
        TRY(take_change(harvest, state.change));
        moment = state.change - 1;
    }
    return 0;
}

static int take_name(void *context, const struct entry *newest)
{
    struct harvest *harvest = context;
    for (struct entry entry = *newest; entry.change;) {
        TRY(take_change(harvest, entry.change));
        TRY(take_inode(harvest, entry.target, entry.type));
        if (entry.change <= harvest->after)
            break;
        int result = view_lookup(view_at(harvest->view, entry.change - 1), harvest->directory,
                                 newest->name, &entry);
        TRY(result == -ENOENT ? 0 : result);
    }
    return 0;
}

static int take_all(struct harvest *harvest, const struct trail *trail)
{
    for (size_t i = 0; i < trail->stretches.count; i++) {
        const struct step *step = &trail->stretches.items[i].step;
        struct entry entry;
        int result = view_lookup(harvest->view, step->directory, slice_text(step->name), &entry);
        TRY(result == -ENOENT ? 0 : result);
        harvest->directory = step->directory;
        TRY(take_name(harvest, &entry));
    }
    while (harvest->pending.count) {
        harvest->directory = harvest->pending.items[--harvest->pending.count];
        TRY(view_list_all(harvest->view, harvest->directory, 0, take_name, harvest));
    }
    return 0;
}

static int newest_first(const void *a, const void *b)
{
    return compare_u64(*(const uint64_t *)b, *(const uint64_t *)a);
}

/* Lists all that is left, or nothing if finding it would take more than the budget. */
static int gather(struct tree_walk *tree, size_t budget)
{
    const struct log_walk *walk = tree->walk;
    CLEANUP(harvest_free)
    struct harvest harvest = {view_at(walk->view, tree->moment), walk->query->after,
                              .budget = budget};
    int result = take_all(&harvest, &walk->trail);
    if (result < 0)
        return result == -E2BIG ? 0 : result;
    array_sort(&harvest.changes, newest_first);
    for (size_t i = 0; i < harvest.changes.count && result == 0; i++) {
        if (harvest.changes.items[i] <= tree->moment)
            result = list_change(tree, harvest.changes.items[i]);
    }
    tree->moment = 0;
    return result;
}

int log_tree(struct log_walk *walk)
{
    CLEANUP(tree_walk_free) struct tree_walk tree = {walk, .moment = walk->until};
    size_t budget = FIRST_BUDGET;
    int result = 0;
    while (result == 0 && tree.moment > walk->query->after) {
        bool may_gather = walk->query->path.size && budget <= BUDGET_LIMIT;
        result = may_gather ? gather(&tree, budget) : 0;
        if (result == 0)
            result = scan(&tree, may_gather ? budget : SIZE_MAX);
        budget *= BUDGET_FACTOR;
    }
    return result;
}
