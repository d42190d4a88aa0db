/*
 * The outline of a volume's whole history, in memory: when each inode had which state, and when
 * each name held which inode. Pruning marks it, and then rewrites the store to match.
 */
#pragma once

#include "base/map.h"
#include "store/pack/ranges.h"
#include "store/progress.h"
#include "store/timeline.h"

/* Why a state goes. */
enum reason {
    REASON_NONE,
    REASON_HISTORY_OFF,
    REASON_MAX_AGE,
    REASON_MAX_VERSIONS,
    REASON_MAX_SIZE,
    REASON_THIN,
    REASON_BEFORE,
    REASON_BETWEEN,
    REASON_PURGE,
    REASON_REMOVED, /* what a file was once it had no name, after all before that has gone */
    REASON_DAMAGED, /* it builds on a lost change, and a repair has given it up */
    REASONS,
};

const char *reason_name(enum reason reason);

/* What one change left of an inode. */
struct state {
    uint64_t change;
    uint64_t version;
    uint64_t folded;
    int64_t weight; /* bytes of it that later states have replaced or removed; all, for the last */
    uint8_t reason;
    bool dropped : 1; /* by an earlier pruning */
    bool suspect : 1; /* as in struct inode */
    bool linked : 1;
    bool written : 1;   /* the change put bytes in it */
    bool named : 1;     /* the change gave it a name, or took one */
    bool guards : 1;    /* the change altered who may use it */
    bool succeeded : 1; /* another file has taken the name that the change took from it */
    bool backup : 1;    /* it is an old version that an editor set aside while it saved */
    bool spared : 1;    /* one of its paths keeps it; in a purge, that of another file */
    bool stays : 1;     /* its change goes on stating it, if only as dropped */
};

/* The states of one inode on one line, oldest first. */
struct track {
    uint64_t line;
    uint64_t ino;
    struct state *states;
    size_t count;
    struct track *next; /* of the same inode, on another line */
    size_t replaced;    /* while counting: 1 + the index of the state that the newest replaces */
    uint32_t mode;      /* these three are of the newest state */
    uint32_t uid;
    uint32_t gid;
    bool inherited;      /* the line's parent has the inode too */
    struct ranges shown; /* of a directory, the moments at which it is kept */
    bool survives;       /* if not, no trace of it stays */
};

/* One fact about a name. */
struct binding {
    uint64_t line;
    uint64_t directory;
    uint64_t name; /* where its string is in `names` */
    uint64_t change;
    uint64_t target;
    uint64_t before; /* the target until then */
    uint64_t until;  /* the name's next change on this line, or PRESENT */
};

struct tick {
    uint64_t number;
    int64_t time;
};

struct census_line {
    struct line line;
    uint64_t last; /* its newest change */
    bool arrival;  /* another machine's */
    bool alive;
};

/* All zeroes is empty. */
struct census {
    uint64_t head;
    bool lossy;                      /* damage has taken whole changes */
    struct ARRAY(struct tick) ticks; /* every change */
    struct ARRAY(struct track *) tracks;
    struct map by_ino;
    struct ARRAY(struct binding) bindings; /* by line, directory, name and change */
    struct buffer names;
    struct ARRAY(struct census_line) lines; /* by id, without the main line */
    struct ranges moves;                    /* the changes that may have moved a directory */
};

/* Takes in every change up to the reader's head. */
int census_take(struct census *census, struct reader *reader, const struct progress *progress);
void census_free(struct census *census);

/* These give NULL if there is none. */
struct track *census_track(const struct census *census, uint64_t line, uint64_t ino);
struct census_line *census_line(const struct census *census, uint64_t id);
struct state *track_state(const struct track *track, uint64_t moment);

/* The state that a line shows at a moment, which may be on a track of one of its parents. */
struct state *census_state(const struct census *census, uint64_t line, uint64_t moment,
                           uint64_t ino, struct track **track);

bool census_is_alive(const struct census *census, uint64_t line);

/* Of the last change at or before the moment. */
int64_t census_time(const struct census *census, uint64_t moment);

/* Whether so little time lies between two moments that a name held that long is a temporary one. */
bool census_is_soon(const struct census *census, uint64_t from, uint64_t to);

struct slice census_name(const struct census *census, const struct binding *binding);

/* The change that replaced the state on its line, or PRESENT. */
static inline uint64_t state_end(const struct track *track, const struct state *state)
{
    return state + 1 < track->states + track->count ? state[1].change : PRESENT;
}

static inline bool state_is_kept(const struct state *state)
{
    return !state->dropped && !state->reason;
}

static inline bool state_begins_version(const struct track *track, const struct state *state)
{
    return state == track->states ? state->version == state->change
                                  : state->version != state[-1].version;
}

static inline bool state_ends_version(const struct track *track, const struct state *state)
{
    return state_end(track, state) == PRESENT || state[1].version != state->version;
}

/* One path that the state had when it was made, or else the last one before. Empty if none. */
int state_path(struct reader *reader, const struct track *track, const struct state *state,
               struct buffer *path);
