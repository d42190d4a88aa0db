#include "mount/shells.h"

#include <fcntl.h>
#include <limits.h>
#include <stdio.h>

#include "base/io.h"
#include "volume/caller.h"
#include "volume/path.h"

#define NAMED_LIMIT 5

struct search {
    struct slice directory;
    struct buffer names;
    size_t count;
};

static int look_at_process(void *context, const char *name)
{
    struct search *search = context;
    pid_t pid = (pid_t)strtol(name, NULL, 10);
    char link[32];
    char target[PATH_MAX];
    snprintf(link, sizeof link, "/proc/%d/cwd", pid);
    ssize_t size = pid > 0 ? readlink(link, target, sizeof target) : -1;
    if (size < 0 || !path_within(slice_of(target, (size_t)size), search->directory))
        return 0;
    struct actor actor = {0};
    actor_identify(&actor, pid);
    bool is_ours = pid == getpid() ||
                   (pid == getppid() && strcmp(actor.program, caller_self().actor.program) == 0);
    if (!is_ours && ++search->count <= NAMED_LIMIT)
        put_format(&search->names, "%s%s %d", search->count > 1 ? ", " : "", actor.program, pid);
    return 0;
}

void shells_warn(const char *absolute, const struct reporter *reporter)
{
    struct search search = {.directory = slice_text(absolute)};
    list_folder(AT_FDCWD, "/proc", look_at_process, &search);
    if (search.count)
        report(reporter,
               "programs that were already inside %s (%s%s) still see the plain files, whose "
               "changes only 'yore scan' or the next mount records; in a shell, type: cd \"$PWD\"",
               absolute, buffer_text(&search.names), search.count > NAMED_LIMIT ? " and more" : "");
    buffer_free(&search.names);
}
