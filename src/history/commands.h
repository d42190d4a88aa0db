/*
 * Commands: what `yore undo` takes back, and `yore log --commands` lists.
 *
 * A command is a run of changes to files by one user in one process group of one machine, with no
 * pause of COMMAND_PAUSE between them. Changes by others may lie in between. A change that yore
 * itself makes, such as a restore, is a command of its own and ends the group's current one.
 *
 * A command's ID is the number of its first change, written like a moment: r1042. `undo --command`
 * also takes the number of any other change of the command.
 */
#pragma once

#include "base/clock.h"
#include "store/timeline.h"

#define COMMAND_PAUSE (3 * SECOND)

struct past_command {
    uint64_t first; /* its ID */
    uint64_t last;
    uint64_t changes;
    int64_t began;
    int64_t ended;
    enum op op;         /* of its last change */
    struct actor actor; /* the group's leader if that made a change, or else who made the last */
};

/* Whether a change is of interest: 1, 0 or a negative errno. */
typedef int (*interest_fn)(void *context, const struct change *change);
typedef int (*past_command_fn)(void *context, const struct past_command *command);

/*
 * The commands that the view's line sees and that have a change of interest in (after, moment],
 * whole, the one that ended last first. `interest` may be NULL for all. It is asked newest first,
 * and no more about a command once it has said yes. A positive result of `each` stops the walk.
 */
int commands_each(struct view view, uint64_t after, interest_fn interest, past_command_fn each,
                  void *context);

/* The command that change `number` is part of. -ENOENT if the view sees no such change to files. */
int command_containing(struct view view, uint64_t number, struct past_command *command);

/* The command's own changes, oldest first. */
int command_changes(struct view view, const struct past_command *command, change_fn each,
                    void *context);

/* Whether it has a fact about any inode, and so is part of a command. */
bool change_touches_files(const struct change *change);
