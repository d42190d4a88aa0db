/*
 * A plan: "these inodes and names shall be so". Restore, undo and merge each draw one, and
 * history/job.h turns it into one sound change. While it is drawn, it answers questions about the
 * tree as it will be. Link counts and the sizes of directories follow from the names.
 */
#pragma once

#include "history/effects.h"
#include "history/tree.h"
#include "volume/volume.h"

/* An attribute that is to change. */
struct wish {
    struct wish *next;
    struct slice name;
    struct slice value;
    bool present;
    uint8_t bytes[];
};

/* A name that may change. */
struct binding {
    struct planned *directory;
    struct planned *before; /* NULL for nothing */
    struct planned *after;
    struct binding *next_alike;  /* of the same hash */
    struct binding *next_inside; /* of `directory` */
    struct binding *next_before; /* of `before` */
    struct binding *next_after;  /* of `after` */
    char name[];
};

/* An inode that the plan has to do with. */
struct planned {
    struct state before; /* in the line's present */
    struct inode after;  /* but for `links`, and a directory's `size` */
    struct state source; /* of its content, if `takes_content` */
    struct wish *wishes;
    uint32_t names;
    uint32_t subdirectories;
    uint64_t entries;

    struct binding *inside;
    struct binding *old_names;
    struct binding *new_names;

    bool takes_content;
    bool timed;      /* `after` has the times that it is to get */
    bool touched;    /* its mtime is to be the present */
    bool doomed;     /* a directory whose entries go with it, if it is left with no name */
    bool listed;     /* the caller learns what it holds */
    bool renumbered; /* it is to get a number that was never used */
    uint64_t number; /* in the change */
};

/* Something to tell the user about a name. */
struct remark {
    struct deed deed;
    struct view view; /* where to find the path, if the plan has none */
    struct step step;
};

struct plan {
    struct volume *volume;
    struct view view;            /* the line's present */
    const struct caller *caller; /* NULL if anything goes */
    enum op op;
    struct error *error;
    bool carries_lost; /* content that is dropped or damaged comes as dropped, and is not refused */

    struct ARRAY(struct planned *) inodes;
    struct map by_ino;
    struct map by_name;
    struct ARRAY(struct remark) remarks;
    /* The plan is void if one of the first changes in any way, or one of the second moves. */
    struct map relied;
    struct map anchors;
};

#define AUTO_PLAN CLEANUP(plan_discard) struct plan

void plan_discard(struct plan *plan);

/* Drawing: history/plan.c. A `struct planned` lives as long as its plan. */

/* The inode of that number, whether or not the line has it. */
int plan_inode(struct plan *plan, uint64_t ino, struct planned **planned);

/* An inode whose number is chosen when the change is made. */
int plan_new(struct plan *plan, struct planned **planned);

static inline uint64_t planned_ino(const struct planned *planned)
{
    return planned->before.inode.ino;
}

static inline bool planned_existed(const struct planned *planned)
{
    return state_exists(&planned->before);
}

/* It exists, or has been given a state. Only then can it get a name or hold one. */
static inline bool planned_is_ready(const struct planned *planned)
{
    return planned_existed(planned) || planned->takes_content;
}

/* Gives an inode that does not exist all of a state: content, metadata and times. */
int plan_take_all(struct planned *planned, const struct state *source);

/* These are for a source of the same type, and change only what differs. */
int plan_take_content(struct planned *planned, const struct state *source);
int plan_take_metadata(struct planned *planned, const struct state *source);
void plan_take_times(struct planned *planned, const struct state *source);

/* A NULL value removes. */
int plan_attribute(struct planned *planned, struct slice name, const struct slice *value);

/* Whether its own content, metadata or times change. */
bool planned_is_altered(const struct planned *planned);

/* A NULL target removes the name. */
int plan_bind(struct plan *plan, struct planned *directory, struct slice name,
              struct planned *target);

/* What the name will hold; NULL for nothing. */
int plan_lookup(struct plan *plan, const struct planned *directory, struct slice name,
                struct planned **target);

/* The same as a number, or 0, without making the inode part of the plan. */
int plan_peek(const struct plan *plan, uint64_t directory, struct slice name, uint64_t *target);

/* Replaces the content of `children`: see history/tree.h. */
int plan_list(const struct plan *plan, uint64_t directory, struct buffer *children);

/* One name that the inode will have. -ENOENT for the root, and if it will have none. */
int plan_step(const struct plan *plan, uint64_t ino, struct step *step);

int plan_remark(struct plan *plan, struct deed deed, struct view view, struct step step);

/* Permission: history/plan_permit.c. The questions give 1 or 0. */

bool plan_may_own(const struct plan *plan, const struct state *state);
int plan_may_write(const struct plan *plan, const struct state *state);

/* Whether the caller could read the file, or list the directory, of that state. */
int plan_may_read(const struct plan *plan, const struct state *state);

/* Gives up the changes of owner and group that the caller could not make to an existing inode. */
void plan_concede(const struct plan *plan, struct planned *planned);

/*
 * Refuses what the caller could not have done by hand. As with a copy, what they bring into being
 * becomes theirs, and has no privilege that they could not give it.
 */
int plan_permit(struct plan *plan);

/* Telling: history/plan_report.c. */

/* Sets the error to "PATH: " and the text, and gives `code`. */
int plan_refuse_at(const struct plan *plan, struct view view, struct step step, int code,
                   const char *text);
int plan_refuse(const struct plan *plan, const struct planned *planned, int code, const char *text);

/* The text for a failure of inode_check_content. */
const char *plan_why_lost(const struct plan *plan, int code);

int plan_report(const struct plan *plan, struct effects *effects);
int plan_report_remarks(const struct plan *plan, struct effects *effects);

/* Finishing: history/plan_finish.c. */

/* Empties the doomed directories, and refuses unless the tree is sound and all content is there. */
int plan_finish(struct plan *plan);

/* Whether the plan, drawn before the edit began, still holds: 1 or 0. */
int plan_holds(const struct plan *plan, struct edit *edit);

/* States the facts. */
int plan_state(struct plan *plan, struct edit *edit);
