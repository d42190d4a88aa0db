#include "history/commands.h"

bool change_touches_files(const struct change *change)
{
    for (struct facts facts = facts_of(change); facts_next(&facts);) {
        if (facts.fact.kind == FACT_INODE)
            return true;
    }
    return false;
}

static bool stands_alone(enum op op)
{
    return op == OP_INIT || op >= OP_IMPORT;
}

static bool same_group(const struct actor *a, const struct actor *b)
{
    return a->machine == b->machine && a->group == b->group && a->uid == b->uid;
}

/* In either direction, since the clock may have been set back. */
static bool is_pause(int64_t a, int64_t b)
{
    return (a > b ? (uint64_t)a - (uint64_t)b : (uint64_t)b - (uint64_t)a) >= COMMAND_PAUSE;
}

static struct past_command command_of(const struct change *change)
{
    return (struct past_command){change->number, change->number, 1, change->time, change->time,
                                 change->op,     change->actor};
}

enum relation {
    UNRELATED,
    PART,
    BOUNDARY,
};

/* What a change is to a command whose nearest change was made at `edge`. */
static enum relation relate(const struct past_command *command, int64_t edge,
                            const struct change *change)
{
    if (stands_alone(command->op) || is_pause(edge, change->time))
        return BOUNDARY;
    if (!same_group(&command->actor, &change->actor))
        return UNRELATED;
    if (stands_alone(change->op))
        return BOUNDARY;
    return change_touches_files(change) ? PART : UNRELATED;
}

static enum relation extend_back(struct past_command *command, const struct change *change)
{
    enum relation relation = relate(command, command->began, change);
    if (relation == PART) {
        command->first = change->number;
        command->began = change->time;
        command->changes++;
        if (command->actor.pid != command->actor.group && change->actor.pid == change->actor.group)
            command->actor = change->actor;
    }
    return relation;
}

struct pending {
    struct past_command command;
    bool complete;
    bool wanted;
};

struct walk {
    uint64_t after;
    interest_fn interest;
    past_command_fn each;
    void *context;
    struct ARRAY(struct pending) queue; /* by last change, newest first */
    size_t passed;                      /* how many of the queue are done with */
    struct ARRAY(size_t) open;          /* those of the queue that are not complete */
    int verdict;
};

static int pass_complete(struct walk *walk, bool all)
{
    while (!walk->verdict && walk->passed < walk->queue.count &&
           (all || walk->queue.items[walk->passed].complete)) {
        const struct pending *pending = &walk->queue.items[walk->passed++];
        if (pending->wanted)
            walk->verdict = walk->each(walk->context, &pending->command);
    }
    if (walk->passed == walk->queue.count)
        walk->passed = walk->queue.count = 0;
    return walk->verdict;
}

/* Offers the change to each open command, and gives the one that took it. */
static struct pending *offer(struct walk *walk, const struct change *change)
{
    struct pending *taker = NULL;
    size_t kept = 0;
    for (size_t i = 0; i < walk->open.count; i++) {
        struct pending *pending = &walk->queue.items[walk->open.items[i]];
        enum relation relation = extend_back(&pending->command, change);
        taker = relation == PART ? pending : taker;
        pending->complete =
            relation == BOUNDARY || (change->number <= walk->after && !pending->wanted);
        if (!pending->complete)
            walk->open.items[kept++] = walk->open.items[i];
    }
    walk->open.count = kept;
    return taker;
}

static int visit_change(void *context, const struct change *change)
{
    struct walk *walk = context;
    struct pending *pending = offer(walk, change);
    if (change->number <= walk->after)
        return pass_complete(walk, false) || walk->open.count == 0;
    if (!pending && change_touches_files(change)) {
        TRY(array_push(&walk->open, walk->queue.count));
        TRY(array_push(&walk->queue, (struct pending){.command = command_of(change)}));
        pending = &walk->queue.items[walk->queue.count - 1];
    }
    if (pending && !pending->wanted) {
        int wanted = walk->interest ? walk->interest(walk->context, change) : 1;
        TRY(wanted);
        pending->wanted = wanted;
    }
    return pass_complete(walk, false);
}

int commands_each(struct view view, uint64_t after, interest_fn interest, past_command_fn each,
                  void *context)
{
    struct walk walk = {after, interest, each, .context = context};
    int result = timeline_each(view, 0, NEWEST_FIRST, visit_change, &walk);
    if (result >= 0)
        result = pass_complete(&walk, true);
    free(walk.queue.items);
    free(walk.open.items);
    return result;
}

static int find_end(void *context, const struct change *change)
{
    struct past_command *command = context;
    enum relation relation = relate(command, command->ended, change);
    if (relation == PART)
        *command = command_of(change);
    return relation == BOUNDARY;
}

static int find_start(void *command, const struct change *change)
{
    return extend_back(command, change) == BOUNDARY;
}

static int take_change(void *command, const struct change *change)
{
    *(struct past_command *)command = command_of(change);
    return change_touches_files(change);
}

int command_containing(struct view view, uint64_t number, struct past_command *command)
{
    if (number == 0 || number > view.moment)
        return -ENOENT;
    int found =
        timeline_each(view_at(view, number), number - 1, NEWEST_FIRST, take_change, command);
    TRY(found ? found : -ENOENT);
    TRY(timeline_each(view, number, OLDEST_FIRST, find_end, command));
    TRY(timeline_each(view_at(view, command->last - 1), 0, NEWEST_FIRST, find_start, command));
    return 0;
}

struct selection {
    const struct past_command *command;
    change_fn each;
    void *context;
};

static int select_change(void *context, const struct change *change)
{
    const struct selection *selection = context;
    return same_group(&selection->command->actor, &change->actor)
               ? selection->each(selection->context, change)
               : 0;
}

int command_changes(struct view view, const struct past_command *command, change_fn each,
                    void *context)
{
    return timeline_each(view_at(view, command->last), command->first - 1, OLDEST_FIRST,
                         select_change, &(struct selection){command, each, context});
}
