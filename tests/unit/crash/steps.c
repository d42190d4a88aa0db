#include "crash/steps.h"

#include "base/map.h"
#include "crash/file_steps.h"
#include "crash/must.h"
#include "history/clones.h"
#include "history/restore.h"
#include "history/snapshots.h"
#include "history/undo.h"
#include "store/packing.h"
#include "store/timeline.h"
#include "upkeep/prune.h"

#define FIRST_TIME (INT64_C(1800000000) * SECOND)
#define STEP_TIME (3600 * SECOND)
#define INOS_PER_STEP 1024

static int step_note(struct rig *rig, struct random *random)
{
    uint64_t value = random_next(random);
    return store_put_note(rig->store, pick_path(random), slice_of(&value, value % sizeof value));
}

static int step_snapshot(struct rig *rig, struct random *random)
{
    struct snapshot snapshot = {.line = MAIN_LINE, .moment = PRESENT, .ino = ROOT_INO};
    struct error error;
    return snapshot_take(&rig->volume, &step_caller, &snapshot, &error);
}

/* One of the last moments that pruning has left. */
static int pick_moment(struct rig *rig, struct random *random, uint64_t *moment)
{
    AUTO_READER reader;
    store_begin(rig->store, &reader);
    struct stub stub;
    TRY(timeline_stub(&reader, reader.head - random_below(random, min_u64(reader.head, 16)),
                      &stub));
    *moment = stub.number;
    return 0;
}

static int step_restore(struct rig *rig, struct random *random)
{
    struct restore restore = {&step_caller, {MAIN_LINE, ROOT_INO, 0}, .skip_lost = true};
    TRY(pick_moment(rig, random, &restore.source.moment));
    AUTO_EFFECTS effects = {0};
    struct error error;
    int result = restore_run(&rig->volume, &restore, &effects, &error);
    return result == -ENODATA ? 0 : result; /* the directories of then were pruned */
}

static int step_undo(struct rig *rig, struct random *random)
{
    const struct undo undo = {&step_caller, MAIN_LINE, .force = true, .skip_lost = true};
    struct past_command command;
    AUTO_EFFECTS effects = {0};
    struct error error;
    int result = undo_run(&rig->volume, &undo, &command, &effects, &error);
    return result == -ENOENT || result == -ENODATA ? 0 : result; /* no command, or a pruned one */
}

/* Makes the clone, or if it is there merges it, and sometimes deletes it. */
static int step_clone(struct rig *rig, struct random *random)
{
    struct clone clone;
    struct error error;
    TRY(find_clone(rig, &clone));
    if (clone.line == MAIN_LINE)
        return clone_make(&rig->volume, &step_caller, CLONE_NAME,
                          (struct point){MAIN_LINE, PRESENT}, &error);
    if (random_below(random, 6) == 0)
        return clone_delete(&rig->volume, &step_caller, CLONE_NAME, &error);
    AUTO_EFFECTS effects = {0};
    return clone_merge(&rig->volume, CLONE_NAME,
                       (struct merge){.caller = &step_caller, .op = OP_MERGE, .keep_both = true},
                       &effects, &error);
}

static int step_sync(struct rig *rig, struct random *random)
{
    return store_sync(rig->store);
}

static int step_checkpoint(struct rig *rig, struct random *random)
{
    return store_checkpoint(rig->store);
}

static int step_remount(struct rig *rig, struct random *random)
{
    TRY(rig_close(rig));
    return rig_mount(rig);
}

static int step_pack(struct rig *rig, struct random *random)
{
    struct packing_result result;
    return store_pack(rig->store, &(struct packing){.everything = true}, &result);
}

static int step_pack_closed(struct rig *rig, struct random *random)
{
    struct packing_result result;
    return store_pack(rig->store, &(struct packing){.background = true}, &result);
}

static int drop_history(const struct pruning *pruning)
{
    AUTO_PRUNE_RESULT result = {0};
    struct error error;
    return prune_history(pruning, &(struct prune_options){0}, &result, &error);
}

static int step_prune(struct rig *rig, struct random *random)
{
    struct pruning pruning = {.volume = &rig->volume};
    uint64_t head = store_head(rig->store);
    pruning.before = head - random_below(random, head / 2 + 1);
    return drop_history(&pruning);
}

/* Once a purge has returned, no power cut may bring its bytes back to the disk. */
static int step_purge(struct rig *rig, struct random *random)
{
    uint64_t noise[] = {random_next(random), random_next(random), random_next(random)};
    struct slice secret = slice_of(noise, sizeof noise);
    const struct pruning pruning = {&rig->volume, slice_text("secret"), .purge = true};
    TRY(leave_in_history(rig, pruning.path, secret));
    TRY(store_sync(rig->store));
    MUST(disk_search(rig->disk, secret));
    TRY(drop_history(&pruning));
    MUST(!disk_search(rig->disk, secret));
    return 0;
}

static const struct step_kind kinds[] = {
    {'w', "write", step_write, 20, STEP_ADDS},
    {'o', "overwrite", step_overwrite, 8, STEP_ADDS},
    {'v', "save by rename", step_save, 5, STEP_ADDS},
    {'t', "truncate", step_truncate, 3, STEP_ADDS},
    {'a', "set an attribute", step_attribute, 4, STEP_ADDS},
    {'m', "rename or link", step_move, 5, STEP_ADDS},
    {'c', "copy", step_copy, 3, STEP_ADDS},
    {'r', "remove", step_remove, 4, STEP_ADDS},
    {'n', "note", step_note, 2, STEP_ADDS},
    {'h', "snapshot", step_snapshot, 1, STEP_ADDS},
    {'R', "restore", step_restore, 3, STEP_ADDS},
    {'U', "undo", step_undo, 3, STEP_ADDS},
    {'M', "clone or merge", step_clone, 5, STEP_ADDS},
    {'S', "sync", step_sync, 6, STEP_SYNCS},
    {'I', "commit the index", step_checkpoint, 2, STEP_SYNCS},
    {'|', "mount again", step_remount, 2, STEP_SYNCS},
    {'P', "pack", step_pack, 2, STEP_KEEPS},
    {'p', "pack full segments", step_pack_closed, 1, STEP_KEEPS},
    {'D', "prune", step_prune, 2, STEP_REWRITES},
    {'X', "purge", step_purge, 1, STEP_REWRITES},
};

const struct step_kind *step_kind_of(char letter)
{
    size_t at = 0;
    while (kinds[at].letter != letter)
        MUST(++at < COUNT_OF(kinds));
    return &kinds[at];
}

void put_random_script(struct buffer *script, struct random *random, size_t count)
{
    uint64_t total = 0;
    for (size_t i = 0; i < COUNT_OF(kinds); i++)
        total += kinds[i].weight;
    while (count--) {
        const struct step_kind *kind = kinds;
        for (uint64_t draw = random_below(random, total); draw >= kind->weight; kind++)
            draw -= kind->weight;
        put_u8(script, (uint8_t)kind->letter);
    }
}

int step_run(struct rig *rig, char letter, uint64_t seed, size_t number)
{
    struct random random = {hash_mix(seed) + number};
    rig_world.time = FIRST_TIME + (int64_t)number * STEP_TIME;
    TRY(rig_mount(rig));
    rig_world.random = (struct random){random_next(&random)};
    rig->volume.next_ino = FIRST_DRAWN_INO + (number + 1) * INOS_PER_STEP;
    return step_kind_of(letter)->run(rig, &random);
}
