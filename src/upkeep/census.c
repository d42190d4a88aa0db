#include "upkeep/census.h"

#include <sys/stat.h>

#include "base/clock.h"
#include "volume/acl.h"
#include "volume/machines.h"
#include "volume/path.h"

#define PROGRESS_STEP 4096
#define PASSING_TIME (60 * SECOND)

const char *reason_name(enum reason reason)
{
    static const char *const names[REASONS] = {
        [REASON_NONE] = "kept",         [REASON_HISTORY_OFF] = "history=off",
        [REASON_MAX_AGE] = "max-age",   [REASON_MAX_VERSIONS] = "max-versions",
        [REASON_MAX_SIZE] = "max-size", [REASON_THIN] = "thin",
        [REASON_BEFORE] = "before",     [REASON_BETWEEN] = "between",
        [REASON_PURGE] = "purge",       [REASON_REMOVED] = "removed",
        [REASON_DAMAGED] = "damaged",
    };
    return names[reason];
}

void census_free(struct census *census)
{
    for (size_t i = 0; i < census->tracks.count; i++) {
        free(census->tracks.items[i]->states);
        ranges_free(&census->tracks.items[i]->shown);
        free(census->tracks.items[i]);
    }
    free(census->ticks.items);
    free(census->tracks.items);
    free(census->bindings.items);
    free(census->lines.items);
    map_free(&census->by_ino);
    buffer_free(&census->names);
    ranges_free(&census->moves);
    *census = (struct census){0};
}

struct track *census_track(const struct census *census, uint64_t line, uint64_t ino)
{
    struct track *track = ino ? map_pointer(&census->by_ino, ino) : NULL;
    while (track && track->line != line)
        track = track->next;
    return track;
}

struct census_line *census_line(const struct census *census, uint64_t id)
{
    struct census_line *lines = census->lines.items;
    size_t at = FIRST_WHERE(i, census->lines.count, lines[i].line.id >= id);
    return at < census->lines.count && lines[at].line.id == id ? &lines[at] : NULL;
}

bool census_is_alive(const struct census *census, uint64_t line)
{
    const struct census_line *found = census_line(census, line);
    return !found || found->alive;
}

struct state *track_state(const struct track *track, uint64_t moment)
{
    size_t after = track ? FIRST_WHERE(i, track->count, track->states[i].change > moment) : 0;
    return after ? &track->states[after - 1] : NULL;
}

struct state *census_state(const struct census *census, uint64_t line, uint64_t moment,
                           uint64_t ino, struct track **track)
{
    for (;;) {
        *track = census_track(census, line, ino);
        struct state *state = track_state(*track, moment);
        const struct census_line *clone = census_line(census, line);
        if (state || !clone)
            return state;
        line = clone->line.parent;
        moment = min_u64(moment, clone->line.fork);
    }
}

int64_t census_time(const struct census *census, uint64_t moment)
{
    size_t after = FIRST_WHERE(i, census->ticks.count, census->ticks.items[i].number > moment);
    return after ? census->ticks.items[after - 1].time : 0;
}

bool census_is_soon(const struct census *census, uint64_t from, uint64_t to)
{
    return (uint64_t)census_time(census, to) - (uint64_t)census_time(census, from) < PASSING_TIME;
}

struct slice census_name(const struct census *census, const struct binding *binding)
{
    struct decoder decoder = decoder_of(slice_after(buffer_slice(&census->names), binding->name));
    return get_string(&decoder);
}

int state_path(struct reader *reader, const struct track *track, const struct state *state,
               struct buffer *path)
{
    while (!state->linked && state > track->states && !state[-1].linked)
        state--;
    int result =
        path_of(view_of(reader, track->line, state->change - !state->linked), track->ino, path);
    if (result == -ENOENT)
        buffer_clear(path);
    return or_absent(result);
}

struct taking {
    struct census *census;
    struct reader *reader;
    const struct progress *progress;
};

static int open_track(struct census *census, uint64_t line, uint64_t ino, struct track **track)
{
    *track = census_track(census, line, ino);
    if (*track)
        return 0;
    struct track *parent = NULL;
    AUTO_FREE struct track *made = calloc(1, sizeof *made);
    TRY(made ? array_push(&census->tracks, made) : -ENOMEM);
    *track = TAKE(made);
    **track = (struct track){line, ino, .next = map_pointer(&census->by_ino, ino),
                             .inherited = census_state(census, line, PRESENT, ino, &parent)};
    return map_put_pointer(&census->by_ino, ino, *track);
}

/* Most inodes have only a few states, so the room for them doubles from one. */
static int add_state(struct track *track, struct state state)
{
    if ((track->count & (track->count - 1)) == 0) {
        void *moved = reallocarray(track->states, max_u64(2 * track->count, 1), sizeof state);
        if (!moved)
            return -ENOMEM;
        track->states = moved;
    }
    track->states[track->count++] = state;
    return 0;
}

static int take_inode(struct taking *taking, const struct change *change, const struct inode *inode)
{
    struct census *census = taking->census;
    struct inode derived = {0};
    if (census->lossy)
        TRY(view_inode(view_of(taking->reader, change->line, change->number), inode->ino,
                       &derived));
    struct track *track = NULL;
    TRY(open_track(census, change->line, inode->ino, &track));
    struct state state = {
        change->number,
        inode->version,
        inode->folded,
        .weight =
            S_ISREG(inode->mode) && inode->links && !inode->dropped ? (int64_t)inode->stored : 0,
        .dropped = inode->dropped,
        .suspect = derived.suspect,
        .linked = inode->links > 0,
        .written = change->op == OP_WRITE || change->op == OP_COPY,
        .guards =
            inode->mode != track->mode || inode->uid != track->uid || inode->gid != track->gid,
    };
    if (track->count && !track->states[track->count - 1].dropped)
        track->replaced = track->count;
    track->mode = inode->mode;
    track->uid = inode->uid;
    track->gid = inode->gid;
    return add_state(track, state);
}

static struct state *own_state(struct census *census, const struct change *change, uint64_t ino)
{
    struct track *track = census_track(census, change->line, ino);
    struct state *state = track && track->count ? &track->states[track->count - 1] : NULL;
    return state && state->change == change->number ? state : NULL;
}

static int take_name(struct taking *taking, const struct change *change, const struct fact *fact)
{
    struct census *census = taking->census;
    struct entry before;
    TRY(or_absent(view_lookup(view_of(taking->reader, change->line, change->number - 1), fact->ino,
                              fact->name, &before)));
    const uint64_t concerned[] = {before.target, fact->target};
    for (size_t i = 0; i < COUNT_OF(concerned); i++) {
        struct state *state = own_state(census, change, concerned[i]);
        if (state)
            state->named = true;
    }
    if (before.target && S_ISDIR(before.type) && change->op != OP_RMDIR)
        TRY(ranges_add(&census->moves, change->number, change->number + 1));
    TRY(array_push(&census->bindings,
                   (struct binding){change->line, fact->ino, census->names.size, change->number,
                                    fact->target, before.target, PRESENT}));
    put_string(&census->names, fact->name);
    return buffer_status(&census->names);
}

static int take_line(struct taking *taking, const struct line *line)
{
    struct arrival arrival;
    int result = arrival_of(taking->reader, line->id, &arrival);
    TRY(or_absent(result));
    return array_push(&taking->census->lines,
                      (struct census_line){*line, line->id, .arrival = result == 0});
}

/* The last state that has content, before the change's own. */
static struct state *replaced_state(const struct track *track)
{
    return track->replaced ? &track->states[track->replaced - 1] : NULL;
}

/* A state has lost its own bytes and those that were laid over it, less those that are left. */
static void weigh(struct census *census, const struct change *change, const struct fact *fact)
{
    struct state *state = own_state(census, change, fact->ino);
    const struct track *track = census_track(census, change->line, fact->ino);
    struct state *before = state && !state->dropped ? replaced_state(track) : NULL;
    if (before && fact->kind == FACT_RANGE && fact->piece.blob.address && state->linked)
        before->weight += (int64_t)fact->piece.length;
    else if (before && fact->kind == FACT_INODE)
        before->weight -= state->weight;
}

static int take_detail(struct taking *taking, const struct change *change, const struct fact *fact)
{
    struct state *state = NULL;
    switch (fact->kind) {
    case FACT_NAME:
        return take_name(taking, change, fact);
    case FACT_INODE:
    case FACT_RANGE:
        weigh(taking->census, change, fact);
        return 0;
    case FACT_ATTRIBUTE:
        state = own_state(taking->census, change, fact->ino);
        if (state && slice_equal(fact->name, ACL_ACCESS))
            state->guards = true;
        return 0;
    case FACT_LINE:
        return take_line(taking, &fact->line);
    default:
        return 0;
    }
}

static int take_change(void *context, const struct change *change)
{
    struct taking *taking = context;
    struct census *census = taking->census;
    TRY(array_push(&census->ticks, (struct tick){change->number, change->time}));
    for (struct facts facts = facts_of(change); facts_next(&facts);)
        TRY(facts.fact.kind == FACT_INODE ? take_inode(taking, change, &facts.fact.inode) : 0);
    for (struct facts facts = facts_of(change); facts_next(&facts);)
        TRY(take_detail(taking, change, &facts.fact));
    struct census_line *line = census_line(census, change->line);
    if (line)
        line->last = change->number;
    const struct progress *progress = taking->progress;
    if (progress->step && census->ticks.count % PROGRESS_STEP == 0)
        TRY(progress->step(progress->context, "planning", 0, 0));
    return 0;
}

static int compare_names(const struct census *census, const struct binding *a,
                         const struct binding *b)
{
    int order = compare_u64(a->line, b->line) ?: compare_u64(a->directory, b->directory);
    return order ?: slice_compare(census_name(census, a), census_name(census, b));
}

static int by_name_and_change(const void *a, const void *b, void *census)
{
    const struct binding *first = a;
    const struct binding *second = b;
    return compare_names(census, first, second) ?: compare_u64(first->change, second->change);
}

static void chain_bindings(struct census *census)
{
    struct binding *bindings = census->bindings.items;
    if (census->bindings.count)
        qsort_r(bindings, census->bindings.count, sizeof *bindings, by_name_and_change, census);
    for (size_t i = 1; i < census->bindings.count; i++) {
        if (compare_names(census, &bindings[i - 1], &bindings[i]) == 0)
            bindings[i - 1].until = bindings[i].change;
    }
}

/* The state that the binding's change left of `ino`, if its next state is its removal. */
static struct state *last_before_removal(const struct census *census, const struct binding *binding,
                                         uint64_t ino)
{
    const struct track *track = census_track(census, binding->line, ino);
    struct state *state = track_state(track, binding->change);
    bool found = state && state > track->states && !S_ISDIR(track->mode) &&
                 state->change == binding->change && state->linked &&
                 state_end(track, state) != PRESENT && !state[1].linked;
    return found ? state : NULL;
}

/* A file is renamed, a new one takes its place, and at once it is removed from a name that stays
 * free. */
static void find_backups(struct census *census)
{
    const struct binding *all = census->bindings.items;
    for (size_t i = 0; i < census->bindings.count; i++) {
        struct state *state =
            all[i].target ? NULL : last_before_removal(census, &all[i], all[i].before);
        if (state && all[i].until < state[1].change)
            state->succeeded = true;
    }
    bool is_free = false;
    for (size_t i = census->bindings.count; i-- > 0;) {
        is_free = all[i].until == PRESENT ? !all[i].target : is_free;
        struct state *state = last_before_removal(census, &all[i], all[i].target);
        if (state && state->succeeded && is_free && !all[i + 1].target)
            state->backup = census_is_soon(census, state->change, state[1].change);
    }
}

static int is_lost(void *context, const struct damage *damage)
{
    return damage->lost;
}

int census_take(struct census *census, struct reader *reader, const struct progress *progress)
{
    int lossy = timeline_damage(reader, is_lost, NULL);
    TRY(lossy);
    census->lossy = lossy;
    census->head = reader->head;
    TRY(timeline_each(view_of(reader, ANY_LINE, PRESENT), 0, OLDEST_FIRST, take_change,
                      &(struct taking){census, reader, progress}));
    chain_bindings(census);
    find_backups(census);
    ranges_settle(&census->moves);
    return 0;
}
