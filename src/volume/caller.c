#include "volume/caller.h"

#include <fcntl.h>
#include <stdio.h>

#include "base/clock.h"

#define START_FIELD 22

/* The text of /proc/PID/NAME; "" if the process has gone. */
static const char *read_proc(pid_t pid, const char *name, struct buffer *text)
{
    char path[64];
    snprintf(path, sizeof path, "/proc/%d/%s", pid, name);
    AUTO_CLOSE int fd = open(path, O_RDONLY | O_CLOEXEC);
    uint8_t bytes[4 * KIB];
    for (ssize_t size = sizeof bytes; fd >= 0 && size == sizeof bytes;) {
        size = read(fd, bytes, sizeof bytes);
        put_bytes(text, slice_of(bytes, size > 0 ? (size_t)size : 0));
    }
    return buffer_text(text);
}

/* What follows a label at the start of a line of /proc/PID/status; the name there is escaped. */
static const char *status_field(const char *status, const char *label)
{
    const char *found = strstr(status, label);
    return found ? found + strlen(label) : "";
}

bool caller_in_group(const struct caller *caller, uint32_t gid)
{
    for (size_t i = 0; i < caller->group_count; i++) {
        if (caller->groups[i] == gid)
            return true;
    }
    if (caller->gid == gid || !caller->thread)
        return caller->gid == gid;
    AUTO_BUFFER status = {0};
    const char *at = status_field(read_proc(caller->thread, "status", &status), "\nGroups:");
    for (char *end = NULL;; at = end) {
        unsigned long group = strtoul(at, &end, 10);
        if (end == at || group == gid)
            return end != at;
    }
}

void actor_identify(struct actor *actor, pid_t thread)
{
    AUTO_BUFFER text = {0};
    pid_t pid =
        (pid_t)strtol(status_field(read_proc(thread, "status", &text), "\nTgid:"), NULL, 10);
    if (pid <= 0)
        return;
    actor->pid = (uint32_t)pid;
    pid_t group = getpgid(pid);
    actor->group = (uint32_t)(group > 0 ? group : pid);
    buffer_clear(&text);
    const char *program = read_proc(pid, "comm", &text);
    memset(actor->program, 0, PROGRAM_SIZE);
    memcpy(actor->program, program, min_u64(text.size ? text.size - 1 : 0, PROGRAM_SIZE - 1));
}

struct caller caller_self(void)
{
    struct caller caller = {.actor.uid = geteuid(), .gid = getegid(), .thread = getpid()};
    actor_identify(&caller.actor, caller.thread);
    return caller;
}

void process_arguments(pid_t pid, struct buffer *arguments)
{
    read_proc(pid, "cmdline", arguments);
}

int64_t process_start(pid_t pid)
{
    AUTO_BUFFER text = {0};
    const char *at = strrchr(read_proc(pid, "stat", &text), ')'); /* ends the second field */
    for (int field = 2; at && field < START_FIELD; field++)
        at = strchr(at + 1, ' ');
    return at ? strtoll(at, NULL, 10) * (SECOND / sysconf(_SC_CLK_TCK)) : -1;
}
