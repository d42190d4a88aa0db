#include "sync/held.h"

#include "history/conflicts.h"
#include "history/differences.h"
#include "volume/handle.h"
#include "volume/path.h"

static int is_in_conflict(const struct state *state)
{
    AUTO_ARRAY struct steps steps = {0};
    TRY(path_climb(state->view, state->inode.ino, &steps));
    for (size_t i = 0; i < steps.count; i++) {
        if (ino_is_conflict(steps.items[i].directory))
            return 1;
    }
    return 0;
}

static int has_moved(const struct state *base, const struct state *theirs)
{
    AUTO_BUFFER before = {0};
    AUTO_BUFFER after = {0};
    TRY(path_of(base->view, base->inode.ino, &before));
    TRY(path_of(theirs->view, theirs->inode.ino, &after));
    return !slice_equal(buffer_slice(&before), buffer_slice(&after));
}

/* The machine that finds a conflict keeps the inode for its own side. */
static int is_displaced(const struct state *base, const struct state *theirs)
{
    int found = is_in_conflict(theirs);
    if (found > 0)
        found = has_moved(base, theirs);
    if (found <= 0)
        return or_absent(found);
    int same = states_same_content(base, theirs);
    return same < 0 ? same : !same;
}

static int is_taken(struct reader *reader, struct point from, struct point to, uint64_t ino)
{
    struct state ours;
    struct state base;
    struct state theirs;
    TRY(state_read(view_of(reader, MAIN_LINE, PRESENT), ino, &ours));
    TRY(state_read(view_of(reader, from.line, from.moment), ino, &base));
    TRY(state_read(view_of(reader, to.line, to.moment), ino, &theirs));
    if (!state_exists(&ours) || !state_exists(&base) || theirs.inode.change == base.inode.change)
        return 0;
    return state_exists(&theirs) ? is_displaced(&base, &theirs) : 1;
}

int held_gather(struct volume *volume, struct reader *reader, struct point base,
                struct point theirs, struct map *held)
{
    AUTO_ARRAY struct openings openings = {0};
    TRY(handles_list(volume, &openings));
    for (size_t i = 0; i < openings.count; i++) {
        const struct opening *opening = &openings.items[i];
        if (!opening->writable || opening->line != MAIN_LINE)
            continue;
        int taken = is_taken(reader, base, theirs, opening->ino);
        TRY(taken > 0 ? map_put_number(held, opening->ino, 0) : taken);
    }
    return 0;
}
