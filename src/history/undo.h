/* Taking back a command, and nothing else, as one change that copies no data. */
#pragma once

#include "history/commands.h"
#include "history/effects.h"
#include "volume/volume.h"

struct undo {
    const struct caller *caller; /* unless they own the volume, only their own commands count */
    uint64_t line;
    /*
     * Any change of the command. For 0, it is the last command of this machine that left a
     * difference and changed something at or below `path`.
     */
    uint64_t change;
    struct slice path;

    bool force;      /* go on where others have changed the same files since */
    bool keep_times; /* content that is replaced gets its old mtime, not the present */
    bool skip_lost;  /* pass over what was dropped or damaged, rather than refuse */
    bool dry_run;
};

/* As job_run. -ENOENT if there is no such command; -EEXIST if `effects` lists conflicts. */
int undo_run(struct volume *volume, const struct undo *undo, struct past_command *command,
             struct effects *effects, struct error *error);
