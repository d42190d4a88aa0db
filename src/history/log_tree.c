/*
 * The log of a directory. There are two ways to find its changes: to read all of the volume's, or
 * to collect those of everything that was ever in it. Which is cheaper is not known beforehand, so
 * they take turns with a growing budget, and the whole costs a few times the cheaper one.
 */
#include "history/log_walk.h"
#include "volume/machines.h"

#define FIRST_BUDGET 256
#define BUDGET_FACTOR 4
#define BUDGET_LIMIT (4 * MIB)

/* Whether a change is the line's own, a parent's up to where it starts, or another machine's. */
static int belongs(struct view view, const struct stub *stub)
{
    if (view.line == MAIN_LINE && stub->line != MAIN_LINE) {
        struct arrival arrival;
        int result = arrival_of(view.reader, stub->line, &arrival);
        if (result < 0)
            return or_absent(result);
        return stub->number > arrival.after;
    }
    while (view.line != stub->line && view.line != MAIN_LINE) {
        struct line line;
        TRY(reader_line(view.reader, view.line, &line));
        view = view_of(view.reader, line.parent, min_u64(line.fork, view.moment));
    }
    return view.line == stub->line && stub->number <= view.moment;
}

/* Lists up to `budget` changes from `*moment` back, and moves that before them. */
static int scan(struct log_walk *walk, uint64_t *moment, size_t budget)
{
    int result = 0;
    for (; result == 0 && budget && *moment > walk->query->after; budget--) {
        struct stub stub = {0};
        result = timeline_stub(walk->view.reader, *moment, &stub);
        TRY(or_absent(result));
        int wanted = stub.number > walk->query->after ? belongs(walk->view, &stub) : 0;
        *moment = max_u64(stub.number, 1) - 1;
        result = wanted > 0 ? log_change(walk, stub.number) : wanted;
    }
    return result;
}

int log_tree(struct log_walk *walk)
{
    uint64_t after = walk->query->after;
    AUTO_ARRAY struct numbers changes = {0};
    uint64_t moment = walk->until;
    int result = 0;
    for (size_t budget = FIRST_BUDGET; result == 0 && moment > after; budget *= BUDGET_FACTOR) {
        if (walk->query->path.size == 0 || budget > BUDGET_LIMIT || moment - after <= budget)
            return scan(walk, &moment, SIZE_MAX);
        changes.count = 0;
        result = log_harvest(walk, moment, true, budget, &changes);
        if (result != -E2BIG)
            return result < 0 ? result : log_harvested(walk, &changes, after);
        result = scan(walk, &moment, budget);
    }
    return result;
}
