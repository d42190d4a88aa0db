/*
 * Finding the past that a purge erases. It follows a file to its other names, but where one of
 * those is still in use, the past from there back belongs to that file, and is spared.
 */
#include <sys/stat.h>

#include "upkeep/cull.h"
#include "volume/trail.h"

/* The past of an inode, as a line shows it, up to a moment. */
struct mark {
    uint64_t ino;
    uint64_t until;
    bool foreign; /* it was reached through a name that is still in use */
};

/* Where an inode's names lie at a moment. Of several, the last in this list counts. */
enum place {
    PLACE_ABANDONED, /* outside the purged path, where nothing is now */
    PLACE_IN_USE,    /* outside it, where something is */
    PLACE_PURGED,
};

/* Works through one line at a time. */
struct eraser {
    struct census *census;
    struct view view;
    struct slice purged;
    struct ARRAY(struct mark) waiting;
    struct map reached; /* by inode: up to which moment it is marked */
    struct steps names;
    struct buffer path;
};

static void eraser_free(struct eraser *eraser)
{
    free(eraser->waiting.items);
    map_free(&eraser->reached);
    free(eraser->names.items);
    buffer_free(&eraser->path);
}

/* Raises `place` to that of the name. Another machine's line has no present of its own. */
static int place_name(struct eraser *eraser, struct view view, const struct step *name,
                      enum place *place)
{
    int result = path_of(view, name->directory, &eraser->path);
    if (result < 0)
        return or_absent(result);
    put_path_name(&eraser->path, slice_text(name->name));
    TRY(buffer_status(&eraser->path));
    struct slice path = buffer_slice(&eraser->path);
    if (path_within(path, eraser->purged))
        *place = PLACE_PURGED;
    if (*place != PLACE_ABANDONED)
        return 0;
    const struct census_line *line = census_line(eraser->census, view.line);
    uint64_t living = line && line->arrival ? line->line.parent : view.line;
    struct entry entry;
    result = path_resolve(view_of(view.reader, living, PRESENT), path, &entry);
    *place = result == 0 ? PLACE_IN_USE : PLACE_ABANDONED;
    return or_absent(result);
}

static int place_inode(struct eraser *eraser, struct view view, uint64_t ino, enum place *place)
{
    *place = ino == ROOT_INO ? PLACE_PURGED : PLACE_ABANDONED;
    TRY(path_names(view, ino, &eraser->names));
    for (size_t i = 0; i < eraser->names.count; i++)
        TRY(place_name(eraser, view, &eraser->names.items[i], place));
    return 0;
}

static void condemn(struct state *state)
{
    state->reason = state->dropped ? REASON_NONE : REASON_PURGE;
}

/* The file that had the name before, if it ended there: it was replaced, or removed. */
static int mark_predecessor(struct eraser *eraser, struct view view, const struct step *name,
                            bool foreign)
{
    struct entry entry;
    TRY(view_lookup(view, name->directory, slice_text(name->name), &entry));
    if (entry.change != view.moment)
        return 0;
    int result = -ENOENT;
    while (result == -ENOENT && entry.change) {
        view = view_at(view, entry.change - 1);
        result = view_lookup(view, name->directory, slice_text(name->name), &entry);
    }
    if (result < 0)
        return or_absent(result);
    struct track *track = NULL;
    const struct state *after =
        census_state(eraser->census, view.line, view.moment + 1, entry.target, &track);
    if (!after || S_ISDIR(track->mode) || (after->linked && !after->backup))
        return 0;
    return array_push(&eraser->waiting, (struct mark){entry.target, view.moment, foreign});
}

/* A file that is saved by renaming has its older versions in other inodes. */
static int mark_predecessors(struct eraser *eraser, const struct track *track,
                             const struct state *state, bool foreign)
{
    struct view view = view_of(eraser->view.reader, track->line, state->change);
    TRY(path_names(view, track->ino, &eraser->names));
    for (size_t i = 0; i < eraser->names.count; i++)
        TRY(mark_predecessor(eraser, view, &eraser->names.items[i], foreign));
    return 0;
}

/* From the newest state down. Those that it had once removed share the fate of the one before. */
static int condemn_track(struct eraser *eraser, const struct track *track, struct state *newest,
                         struct mark *mark)
{
    enum place place = PLACE_ABANDONED;
    uint64_t placed = 0;
    for (size_t i = (size_t)(newest - track->states) + 1; i-- > 0;) {
        struct state *state = &track->states[i];
        uint64_t end = state_end(track, state);
        uint64_t moment = min_u64(max_u64(mark->until, state->change), end - 1);
        if (!state->linked && !placed && i > 0)
            continue;
        struct range since = {moment + 1, placed + 1};
        struct range move;
        if (!placed || state[1].named || ranges_take(&eraser->census->moves, &since, &move))
            TRY(place_inode(eraser, view_of(eraser->view.reader, track->line, moment), track->ino,
                            &place));
        placed = moment;
        mark->foreign = place == PLACE_ABANDONED ? mark->foreign : place == PLACE_IN_USE;
        if (mark->foreign)
            state->spared = end != PRESENT;
        else
            condemn(state);
        if (state->named && place != PLACE_PURGED && state->change <= mark->until &&
            !S_ISDIR(track->mode))
            TRY(mark_predecessors(eraser, track, state, mark->foreign));
    }
    return 0;
}

/* A file that has moved on takes its last version along. Its later versions are not the path's. */
static int condemn_past(struct eraser *eraser, struct mark mark)
{
    const struct census *census = eraser->census;
    struct track *track = NULL;
    struct state *state = census_state(census, eraser->view.line, mark.until, mark.ino, &track);
    bool removed_directory =
        state && S_ISDIR(track->mode) && !track->states[track->count - 1].linked;
    while (state && state_end(track, state) != PRESENT &&
           (removed_directory || state[1].version == state->version))
        state++;
    while (state) {
        TRY(condemn_track(eraser, track, state, &mark));
        state = census_state(census, track->line, track->states->change - 1, mark.ino, &track);
    }
    return 0;
}

struct listing {
    struct eraser *eraser;
    struct mark directory;
};

/* Each inode that the name has held, up to when it lost the name. */
static int mark_holders(void *context, const struct entry *last)
{
    const struct listing *listing = context;
    struct eraser *eraser = listing->eraser;
    struct entry entry = *last;
    for (uint64_t until = listing->directory.until; entry.change;) {
        struct mark mark = {entry.target, until, listing->directory.foreign};
        TRY(entry.target ? array_push(&eraser->waiting, mark) : 0);
        until = entry.change - 1;
        TRY(or_absent(
            view_lookup(view_at(eraser->view, until), listing->directory.ino, last->name, &entry)));
    }
    return 0;
}

static int erase_marked(struct eraser *eraser, struct mark mark)
{
    const struct map_slot *reached = map_find(&eraser->reached, mark.ino);
    if (reached && reached->number >= mark.until)
        return 0;
    TRY(map_put_number(&eraser->reached, mark.ino, mark.until));
    TRY(condemn_past(eraser, mark));
    return view_list_all(view_at(eraser->view, mark.until), mark.ino, 0, mark_holders,
                         &(struct listing){eraser, mark});
}

struct following {
    struct eraser *eraser;
    uint64_t after;
    uint64_t foreign_until;
};

static int mark_holding(void *context, const struct holding *holding)
{
    const struct following *following = context;
    struct mark mark = {holding->inode.ino, holding->moment,
                        holding->moment <= following->foreign_until};
    return mark.until > following->after ? array_push(&following->eraser->waiting, mark) : 0;
}

/* The versions that the path had after a moment. */
static int mark_trail(struct eraser *eraser, struct slice path, uint64_t after)
{
    AUTO_TRAIL trail = {0};
    TRY(trail_find(eraser->view, path, WHOLE_TRAIL, &trail));
    struct following following = {eraser, .after = after};
    for (size_t i = 0; path.size && i < trail.stretches.count && !following.foreign_until; i++) {
        const struct stretch *stretch = &trail.stretches.items[i];
        enum place place = PLACE_ABANDONED;
        TRY(place_name(eraser, view_at(eraser->view, stretch->from), &stretch->step, &place));
        following.foreign_until = place == PLACE_IN_USE ? stretch->to : 0;
    }
    return trail_each(&trail, mark_holding, &following);
}

/* A clone may know an erased file by a name that it has since lost on the parent line. */
static int mark_inherited(struct eraser *eraser, const struct line *clone)
{
    const struct census *census = eraser->census;
    struct view start = view_of(eraser->view.reader, clone->parent, clone->fork);
    AUTO_BUFFER path = {0};
    for (size_t i = 0; i < census->tracks.count; i++) {
        const struct track *track = census->tracks.items[i];
        const struct state *state = track_state(track, clone->fork);
        struct track *shown = NULL;
        if (!state || !state->reason || !state->linked || S_ISDIR(track->mode) ||
            census_state(census, start.line, start.moment, track->ino, &shown) != state)
            continue;
        int result = path_of(start, track->ino, &path);
        TRY(or_absent(result));
        if (result == 0 && !path_within(buffer_slice(&path), eraser->purged))
            TRY(mark_trail(eraser, buffer_slice(&path), clone->fork));
    }
    return 0;
}

static int erase_on_line(struct census *census, struct view view, struct slice path)
{
    CLEANUP(eraser_free) struct eraser eraser = {census, view, .purged = path};
    const struct census_line *clone = census_line(census, view.line);
    TRY(mark_trail(&eraser, path, 0));
    TRY(clone ? mark_inherited(&eraser, &clone->line) : 0);
    /* Newest first, so that a file's older versions are found marked already. */
    for (size_t i = 0; i < eraser.waiting.count; i++)
        TRY(erase_marked(&eraser, eraser.waiting.items[i]));
    return 0;
}

static int erase_version(struct census *census, const struct pruning *pruning)
{
    struct track *track = NULL;
    const struct state *chosen =
        census_state(census, pruning->only.line, pruning->only.moment, pruning->only.ino, &track);
    if (!chosen || chosen->dropped)
        return -ENOENT;
    for (track = map_pointer(&census->by_ino, track->ino); track; track = track->next) {
        for (struct state *state = track->states; state < track->states + track->count; state++) {
            if (state->version == chosen->version)
                condemn(state);
        }
    }
    return 0;
}

int cull_erase(struct cull *cull, const struct pruning *pruning, struct reader *reader)
{
    struct census *census = &cull->census;
    if (pruning->only.moment)
        return erase_version(census, pruning);
    for (size_t i = 0; i <= census->lines.count; i++) {
        uint64_t line = i ? census->lines.items[i - 1].line.id : MAIN_LINE;
        TRY(erase_on_line(census, view_of(reader, line, PRESENT), pruning->path));
    }
    return 0;
}
