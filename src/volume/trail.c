#include "volume/trail.h"

#include <sys/stat.h>

#include "base/clock.h"
#include "base/error.h"
#include "store/timeline.h"

/* Removals by one process with less than this between them are one act. */
#define REMOVAL_PAUSE (2 * SECOND)
/* After this many of them in a row elsewhere, a directory had not been begun on. */
#define REMOVAL_DETOUR 64

static int count_at(struct view view, const struct step *step, uint64_t moment, uint64_t *count)
{
    if (step->directory)
        return view_name_versions(view_at(view, moment), step->directory, slice_text(step->name),
                                  count);
    struct inode root = {0};
    int result = view_inode(view_at(view, moment), ROOT_INO, &root);
    *count = root.versions;
    return or_absent(result);
}

/* What the name held at the moment or, if nothing, last before. -ENOENT if it never had. */
static int last_holding(struct view view, const struct stretch *stretch, uint64_t moment,
                        struct holding *holding)
{
    const struct step *step = &stretch->step;
    struct entry entry = {.target = ROOT_INO};
    while (step->directory) {
        int result =
            view_lookup(view_at(view, moment), step->directory, slice_text(step->name), &entry);
        if (result == 0)
            break;
        if (result != -ENOENT || entry.change <= stretch->from)
            return result;
        moment = entry.change - 1;
    }
    *holding = (struct holding){.step = step, .moment = moment};
    TRY(view_inode(view_at(view, moment), entry.target, &holding->inode));
    holding->since = max_u64(max_u64(entry.change, stretch->from), holding->inode.change);
    return 0;
}

/* The last moment of the stretch at which the name had had at most `number` versions. */
static int last_moment_of(struct view view, const struct stretch *stretch, uint64_t number,
                          uint64_t *moment)
{
    uint64_t low = stretch->from;
    for (uint64_t high = stretch->to; low < high;) {
        uint64_t middle = high - (high - low) / 2;
        uint64_t count = 0;
        TRY(count_at(view, &stretch->step, middle, &count));
        if (count <= number)
            low = middle;
        else
            high = middle - 1;
    }
    *moment = low;
    return 0;
}

static struct stretch *oldest_stretch(const struct trail *trail)
{
    return trail->stretches.count ? &trail->stretches.items[trail->stretches.count - 1] : NULL;
}

/* Adds the part of the span in which the name held anything. */
static int add_stretch(struct trail *trail, struct stretch stretch)
{
    struct view view = trail->view;
    struct holding newest;
    struct holding other;
    int result = last_holding(view, &stretch, stretch.to, &newest);
    if (result < 0)
        return or_absent(result);
    TRY(count_at(view, &stretch.step, stretch.from, &stretch.first));
    TRY(count_at(view, &stretch.step, stretch.to, &stretch.last));
    result = last_holding(view, &stretch, stretch.from, &other);
    if (result == -ENOENT) {
        result = last_moment_of(view, &stretch, stretch.first++, &stretch.from);
        stretch.from++;
    }
    TRY(result);

    stretch.unique = stretch.last + 1 - stretch.first;
    const struct stretch *newer = oldest_stretch(trail);
    if (newer) {
        TRY(last_holding(view, newer, newer->from, &other));
        stretch.unique -=
            other.inode.ino == newest.inode.ino && other.inode.version == newest.inode.version;
    } else {
        trail->current = newest.moment == view.moment;
    }
    trail->count += stretch.unique;
    return array_push(&trail->stretches, stretch);
}

/* Adds what the path held from `from` to `to`. */
static int add_path(struct trail *trail, struct slice path, uint64_t from, uint64_t to,
                    uint64_t wanted)
{
    if (path.size == 0)
        return add_stretch(trail, (struct stretch){.from = from, .to = to});
    while (to >= from && trail->count <= wanted) {
        struct entry parent;
        int result = path_resolve(view_at(trail->view, to), path_parent(path), &parent);
        if (result == 0)
            result = add_stretch(trail, (struct stretch){step_of(parent.target, path_name(path)),
                                                         .from = max_u64(parent.change, from), to});
        TRY(or_absent(result));
        to = parent.change - 1;
    }
    return 0;
}

/*
 * From when the past of a file's earlier path belongs to the file. Before it came there, only if it
 * took over from a file that is gone: a temporary name serves many files that all live on.
 */
static int inherited_since(struct view view, struct slice path, uint64_t *since)
{
    struct entry entry;
    TRY(path_resolve(view, path, &entry));
    AUTO_TRAIL before = {.view = view_at(view, entry.change - 1)};
    TRY(add_path(&before, path, 1, before.view.moment, 0));
    *since = entry.change;
    const struct stretch *stretch = before.stretches.items;
    if (!before.stretches.count)
        return 0;
    struct holding last;
    TRY(last_holding(view, stretch, stretch->to, &last));
    TRY(view_inode(view, last.inode.ino, &last.inode));
    *since = last.inode.links && last.inode.ino != entry.target ? entry.change : 1;
    return 0;
}

int trail_find(struct view view, struct slice path, uint64_t wanted, struct trail *trail)
{
    *trail = (struct trail){.view = view};
    if (path_name(path).size > NAME_LIMIT)
        return 0;
    TRY(add_path(trail, path, 1, view.moment, wanted));
    AUTO_BUFFER earlier = {0};
    for (size_t known = 0; path.size && trail->count <= wanted && trail->stretches.count > known;) {
        known = trail->stretches.count;
        const struct stretch *oldest = oldest_stretch(trail);
        struct holding first;
        TRY(last_holding(view, oldest, oldest->from, &first));
        struct view before = view_at(view, oldest->from - 1);
        int result = path_of(before, first.inode.ino, &earlier);
        if (result < 0)
            return or_absent(result);
        uint64_t since = 0;
        TRY(inherited_since(before, buffer_slice(&earlier), &since));
        TRY(add_path(trail, buffer_slice(&earlier), since, before.moment, wanted));
    }
    return 0;
}

void trail_free(struct trail *trail)
{
    free(trail->stretches.items);
}

struct removal {
    struct view view;
    uint64_t directory;
    struct actor actor;
    int64_t time;
    uint64_t first;
    unsigned detour;
    uint64_t inside; /* the last directory that was found to lie within */
};

static struct fact first_name_of(const struct change *change)
{
    for (struct facts facts = facts_of(change); facts_next(&facts);) {
        if (facts.fact.kind == FACT_NAME)
            return facts.fact;
    }
    return (struct fact){0};
}

static int removes_inside(struct removal *removal, const struct change *change)
{
    uint64_t parent = first_name_of(change).ino;
    if (parent == removal->directory || parent == removal->inside)
        return 1;
    AUTO_ARRAY struct steps steps = {0};
    TRY(or_absent(path_climb(view_at(removal->view, change->number), parent, &steps)));
    for (size_t i = 0; i < steps.count; i++) {
        if (steps.items[i].directory == removal->directory)
            removal->inside = parent;
    }
    return parent == removal->inside;
}

static int extend_removal(void *context, const struct change *change)
{
    struct removal *removal = context;
    if (removal->time - change->time > REMOVAL_PAUSE)
        return 1;
    if (change->actor.pid != removal->actor.pid || change->actor.machine != removal->actor.machine)
        return 0;
    if (change->op != OP_UNLINK && change->op != OP_RMDIR)
        return 1;
    int inside = removes_inside(removal, change);
    TRY(inside);
    removal->time = change->time;
    removal->first = inside ? change->number : removal->first;
    removal->detour = inside ? 0 : removal->detour + 1;
    return removal->detour > REMOVAL_DETOUR;
}

int trail_before_removal(struct view view, uint64_t directory, const struct change *last,
                         uint64_t *moment)
{
    struct removal removal = {view,       directory,    last->actor,
                              last->time, last->number, .inside = directory};
    TRY(timeline_each(view_at(view, last->number - 1), 0, NEWEST_FIRST, extend_removal, &removal));
    *moment = removal.first - 1;
    return 0;
}

static int undo_emptying(struct view view, struct holding *holding)
{
    struct inode after;
    if (!S_ISDIR(holding->inode.mode) || holding->inode.size)
        return 0;
    TRY(view_inode(view_at(view, holding->moment + 1), holding->inode.ino, &after));
    if (after.links)
        return 0;
    AUTO_LOADED last = {0};
    uint64_t moment = 0;
    TRY(timeline_load(view.reader, after.change, &last));
    TRY(trail_before_removal(view, after.ino, &last.change, &moment));
    struct inode full;
    int result = view_inode(view_at(view, moment), after.ino, &full);
    if (result == 0) {
        holding->inode = full;
        holding->since = holding->moment = moment;
    }
    return or_absent(result);
}

int trail_version(const struct trail *trail, uint64_t index, struct holding *holding)
{
    for (size_t i = 0; i < trail->stretches.count; i++) {
        const struct stretch *stretch = &trail->stretches.items[i];
        if (index < stretch->unique) {
            uint64_t moment = 0;
            TRY(last_moment_of(trail->view, stretch, stretch->first + stretch->unique - 1 - index,
                               &moment));
            /* One dropped state can stand for many versions, and the count then jumps past them. */
            uint64_t count = 0;
            TRY(count_at(trail->view, &stretch->step, moment, &count));
            moment += count < stretch->first + stretch->unique - 1 - index;
            TRY(last_holding(trail->view, stretch, moment, holding));
            return undo_emptying(trail->view, holding);
        }
        index -= stretch->unique;
    }
    return -ENOENT;
}

int trail_last(const struct trail *trail, struct holding *holding)
{
    const struct stretch *newest = trail->stretches.items;
    return trail->stretches.count ? last_holding(trail->view, newest, newest->to, holding)
                                  : -ENOENT;
}

static int compare_to_stretch(const void *key, const void *item)
{
    uint64_t moment = *(const uint64_t *)key;
    const struct stretch *stretch = item;
    return (moment < stretch->from) - (moment > stretch->to);
}

const struct stretch *trail_stretch_at(const struct trail *trail, uint64_t moment)
{
    if (trail->stretches.count == 0)
        return NULL;
    return bsearch(&moment, trail->stretches.items, trail->stretches.count, sizeof(struct stretch),
                   compare_to_stretch);
}

int trail_at(const struct trail *trail, uint64_t moment, struct holding *holding)
{
    const struct stretch *stretch = trail_stretch_at(trail, moment);
    TRY(stretch ? last_holding(trail->view, stretch, moment, holding) : -ENOENT);
    return holding->moment == moment ? 0 : -ENOENT;
}

static int each_in_stretch(const struct trail *trail, const struct stretch *stretch,
                           holding_fn each, void *context)
{
    bool repeated = stretch->unique <= stretch->last - stretch->first;
    for (uint64_t moment = stretch->to; moment >= stretch->from; repeated = false) {
        struct holding holding = {0};
        int result = last_holding(trail->view, stretch, moment, &holding);
        if (result < 0)
            return or_absent(result);
        struct entry entry = {0};
        if (stretch->step.directory)
            TRY(view_lookup(view_at(trail->view, holding.moment), stretch->step.directory,
                            slice_text(stretch->step.name), &entry));
        uint64_t began = S_ISDIR(holding.inode.mode) ? 1 : holding.inode.version;
        moment = max_u64(entry.change, began) - 1;
        TRY(undo_emptying(trail->view, &holding));
        result = repeated ? 0 : each(context, &holding);
        if (result)
            return result;
    }
    return 0;
}

int trail_each(const struct trail *trail, holding_fn each, void *context)
{
    int result = 0;
    for (size_t i = 0; i < trail->stretches.count && result == 0; i++)
        result = each_in_stretch(trail, &trail->stretches.items[i], each, context);
    return result;
}
