#include "volume/pins.h"

#include <signal.h>

#include "base/array.h"
#include "base/clock.h"
#include "volume/caller.h"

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

struct now pins_ask(struct pins *pins, const struct actor *actor, struct now actual)
{
    int64_t started = process_start((pid_t)actor->pid);
    int64_t time = clock_boot();
    LOCKED(&pins->lock);
    struct pin *pin = pin_of(pins, actor->pid);
    if (!pin)
        return actual;
    bool known = pin->started == started && strcmp(pin->program, actor->program) == 0;
    if (!known || !pin->held || (!pin->for_life && time - pin->asked > PAUSE)) {
        bool has_changed = pin->changed >= started && strcmp(pin->changer, actor->program) == 0;
        pin->for_life = time - started < YOUTH && !has_changed;
        pin->held = true;
        pin->started = started;
        memcpy(pin->program, actor->program, PROGRAM_SIZE);
        pin->now = actual;
    }
    pin->asked = time;
    return pin->now;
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
