#include "cli/command.h"

#include <string.h>

#define COMMANDS(...) ((const struct command *const[]){__VA_ARGS__, NULL})

const struct command_group command_groups[] = {
    {"Mounting", COMMANDS(&command_mount, &command_unmount, &command_status, &command_scan)},
    {"Finding the past", COMMANDS(&command_log, &command_diff, &command_browse)},
    {"Changing the present", COMMANDS(&command_restore, &command_undo, &command_snapshot,
                                      &command_clone, &command_merge, &command_try)},
    {"Upkeep", COMMANDS(&command_du, &command_policy, &command_prune, &command_purge, &command_pack,
                        &command_check, &command_dump)},
    {"Several machines",
     COMMANDS(&command_remote, &command_join, &command_sync, &command_conflicts)},
    {"Names from earlier systems",
     COMMANDS(&command_wayback, &command_mount_wayback, &command_mount_yore, &command_vstat,
              &command_vrevert, &command_vextract, &command_vrm, &command_tt, &command_e2d)},
    {0},
};

const struct command *command_at(size_t index)
{
    for (const struct command_group *group = command_groups; group->title; group++) {
        for (const struct command *const *command = group->commands; *command; command++) {
            if (index-- == 0)
                return *command;
        }
    }
    return NULL;
}

const struct command *command_named(const char *name)
{
    size_t index = 0;
    while (command_at(index) && strcmp(command_at(index)->name, name) != 0)
        index++;
    return command_at(index);
}
