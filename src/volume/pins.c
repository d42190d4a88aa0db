#include "volume/pins.h"

#include <signal.h>

#include "base/array.h"
#include "base/clock.h"
#include "volume/caller.h"
#include "volume/moment.h"
#include "volume/path.h"

#define YOUTH (2 * SECOND)
#define PAUSE SECOND
#define FIRST_SWEEP 256

struct pin {
    int64_t changed; /* when the pid last changed the volume, on the boot clock */
    char changer[PROGRAM_SIZE];

    bool held;
    bool for_life;
    int64_t started; /* tells processes of one pid apart, as `program` does after an exec */
    char program[PROGRAM_SIZE];
    int64_t asked;
    struct now now;
};

static int64_t clock_boot(void)
{
    struct timespec now;
    clock_gettime(CLOCK_BOOTTIME, &now);
    return now.tv_sec * SECOND + now.tv_nsec;
}

void pins_free(struct pins *pins)
{
    map_free_pointers(&pins->by_pid);
}

static void forget_the_dead(struct pins *pins)
{
    AUTO_ARRAY struct ARRAY(uint64_t) dead = {0};
    for (struct map_slot *slot = NULL; (slot = map_next(&pins->by_pid, slot));) {
        if (kill((pid_t)slot->key, 0) < 0 && errno == ESRCH && array_push(&dead, slot->key) < 0)
            break;
    }
    for (size_t i = 0; i < dead.count; i++) {
        free(map_pointer(&pins->by_pid, dead.items[i]));
        map_remove(&pins->by_pid, dead.items[i]);
    }
    pins->sweep_at = 2 * pins->by_pid.count;
}

/* NULL for a process that cannot be told from others, and if memory ran out. */
static struct pin *pin_of(struct pins *pins, uint32_t pid)
{
    struct pin *pin = pid ? map_pointer(&pins->by_pid, pid) : NULL;
    if (pin || !pid)
        return pin;
    if (pins->by_pid.count >= FIRST_SWEEP + pins->sweep_at)
        forget_the_dead(pins);
    pin = calloc(1, sizeof *pin);
    if (pin && map_put_pointer(&pins->by_pid, pid, pin) < 0)
        free(TAKE(pin));
    return pin;
}

static bool is_relative(struct slice text)
{
    struct moment moment;
    return moment_parse(text, &moment) == 0 &&
           (moment.kind == MOMENT_NOW || moment.kind == MOMENT_AGO);
}

static bool has_relative_moment(struct slice path, char separator)
{
    for (struct slice before = {0}; path.size;) {
        struct slice name = path_next(&path);
        const uint8_t *at = memrchr(name.data, separator, name.size);
        if (at ? is_relative(slice_after(name, (size_t)(at + 1 - name.data)))
               : slice_is(before, "at") && is_relative(name))
            return true;
        before = name;
    }
    return false;
}

/* What follows -c is a script, whose steps each want their own now. */
static bool was_given_moment(pid_t pid, char separator)
{
    AUTO_BUFFER arguments = {0};
    process_arguments(pid, &arguments);
    struct slice before = {0};
    for (size_t at = 0; at < arguments.size && !arguments.failed; at += before.size + 1) {
        struct slice argument = slice_text((const char *)arguments.data + at);
        if (!slice_is(before, "-c") && has_relative_moment(argument, separator))
            return true;
        before = argument;
    }
    return false;
}

/* Under the lock. */
static bool renew(struct pin *pin, const struct actor *actor, int64_t started)
{
    bool holds = pin->held && pin->started == started &&
                 strcmp(pin->program, actor->program) == 0 &&
                 (pin->for_life || clock_boot() - pin->asked <= PAUSE);
    pin->asked = holds ? clock_boot() : pin->asked;
    return holds;
}

/* False if the process needs a new pin. */
static bool recall(struct pins *pins, const struct actor *actor, int64_t started, struct now *now)
{
    LOCKED(&pins->lock);
    struct pin *pin = pin_of(pins, actor->pid);
    if (pin && !renew(pin, actor, started))
        return false;
    *now = pin ? pin->now : *now;
    return true;
}

/* Reading /proc can wait for the process, so that is done outside the lock. */
struct now pins_ask(struct pins *pins, const struct actor *actor, struct now actual)
{
    int64_t started = process_start((pid_t)actor->pid);
    if (recall(pins, actor, started, &actual))
        return actual;
    bool was_given = was_given_moment((pid_t)actor->pid, pins->separator);
    LOCKED(&pins->lock);
    struct pin *pin = pin_of(pins, actor->pid);
    if (pin && !renew(pin, actor, started)) {
        bool has_changed = pin->changed >= started && strcmp(pin->changer, actor->program) == 0;
        pin->for_life = was_given || (clock_boot() - started < YOUTH && !has_changed);
        pin->held = true;
        pin->started = started;
        memcpy(pin->program, actor->program, PROGRAM_SIZE);
        pin->asked = clock_boot();
        pin->now = actual;
    }
    return pin ? pin->now : actual;
}

void pins_note_change(struct pins *pins, const struct actor *actor)
{
    LOCKED(&pins->lock);
    struct pin *pin = pin_of(pins, actor->pid);
    if (!pin)
        return;
    pin->changed = clock_boot();
    memcpy(pin->changer, actor->program, PROGRAM_SIZE);
    pin->held &= pin->for_life;
}
