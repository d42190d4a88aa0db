#include "crash/steps.h"

#include <fcntl.h>

#include "base/map.h"
#include "crash/must.h"
#include "history/snapshots.h"
#include "store/content.h"
#include "store/packing.h"
#include "volume/live.h"
#include "volume/path.h"

#define FIRST_TIME (INT64_C(1800000000) * SECOND)
#define STEP_TIME (3600 * SECOND)
#define INOS_PER_STEP 1024
#define CLONE_NAME slice_text("clone")

static const struct caller caller = {.actor = {.pid = 2, .group = 2, .program = "step"}};
static const char *const file_paths[] = {"a", "b", "c", "d/a", "d/b", "d/e/a"};

/* A path of one line, and what it holds. */
struct spot {
    struct act act;
    struct slice path;
    struct slice name;
    uint64_t directory;
    struct inode held; /* ino 0 for nothing */
};

static int look_at(struct reader *reader, struct spot *spot)
{
    struct view view = view_of(reader, spot->act.line, PRESENT);
    struct entry entry;
    TRY(path_resolve(view, path_parent(spot->path), &entry));
    spot->directory = entry.target;
    int result = view_lookup(view, spot->directory, spot->name, &entry);
    return result == 0 ? view_inode(view, entry.target, &spot->held)
                       : (result == -ENOENT ? 0 : result);
}

static int find_spot(struct rig *rig, uint64_t line, struct slice path, struct spot *spot)
{
    *spot = (struct spot){{&rig->volume, &caller, line}, path, .name = path_name(path)};
    AUTO_READER reader;
    store_begin(rig->store, &reader);
    return look_at(&reader, spot);
}

/* Makes the directories above the path, if they are missing. */
static int reach_spot(struct rig *rig, uint64_t line, struct slice path, struct spot *spot)
{
    int result = find_spot(rig, line, path, spot);
    if (result != -ENOENT)
        return result;
    TRY(reach_spot(rig, line, path_parent(path), spot));
    TRY(live_make(&spot->act, spot->directory, spot->name, &(struct making){.mode = S_IFDIR | 0755},
                  &spot->held));
    return find_spot(rig, line, path, spot);
}

static int find_clone(struct rig *rig, struct clone *clone)
{
    AUTO_READER reader;
    store_begin(rig->store, &reader);
    int result = clone_by_name(view_of(&reader, MAIN_LINE, PRESENT), CLONE_NAME, clone);
    if (result == -ENOENT)
        *clone = (struct clone){.line = MAIN_LINE};
    return result == -ENOENT ? 0 : result;
}

static struct slice pick_path(struct random *random)
{
    return slice_text(file_paths[random_below(random, COUNT_OF(file_paths))]);
}

static int pick_spot(struct rig *rig, struct random *random, struct spot *spot)
{
    struct clone clone;
    TRY(find_clone(rig, &clone));
    uint64_t line = random_below(random, 2) ? clone.line : MAIN_LINE;
    return reach_spot(rig, line, pick_path(random), spot);
}

static int ensure_file(struct spot *spot)
{
    return spot->held.ino ? 0
                          : live_make(&spot->act, spot->directory, spot->name,
                                      &(struct making){.mode = S_IFREG | 0644}, &spot->held);
}

static int pick_file(struct rig *rig, struct random *random, struct spot *spot)
{
    TRY(pick_spot(rig, random, spot));
    return ensure_file(spot);
}

static struct handle handle_of(const struct spot *spot)
{
    return (struct handle){spot->act.line, spot->held.ino, PRESENT, O_RDWR, .opener = caller.actor};
}

/* Mostly parts of one text, so that packing finds deltas and equal content. */
static struct slice pick_data(struct random *random, uint8_t data[3 * DATA_BLOCK_SIZE])
{
    size_t size = 1 + random_below(random, random_below(random, 2) ? 300 : 3 * DATA_BLOCK_SIZE);
    uint64_t start = random_below(random, 2) ? random_below(random, 2) : random_next(random);
    for (size_t i = 0; i < size; i += sizeof start)
        store_u64(data + i, hash_mix(start + i) & UINT64_C(0x3f3f3f3f3f3f3f3f));
    data[random_below(random, size)] = (uint8_t)random_next(random);
    return slice_of(data, size);
}

static int read_back(struct rig *rig, const struct spot *spot, uint64_t offset, struct slice data)
{
    AUTO_READER reader;
    store_begin(rig->store, &reader);
    struct view view = view_of(&reader, spot->act.line, PRESENT);
    struct inode inode;
    uint8_t found[3 * DATA_BLOCK_SIZE];
    TRY(view_inode(view, spot->held.ino, &inode));
    MUST(offset + data.size <= inode.size);
    TRY(view_read(view, &inode, offset, found, data.size));
    MUST(slice_equal(slice_of(found, data.size), data));
    return 0;
}

static int write_at(struct rig *rig, const struct spot *spot, struct handle *handle,
                    uint64_t offset, struct random *random)
{
    uint8_t bytes[3 * DATA_BLOCK_SIZE];
    struct slice data = pick_data(random, bytes);
    struct outcome outcome;
    TRY(live_write(&spot->act, handle, offset, data, &outcome));
    return read_back(rig, spot, offset, data);
}

static int step_write(struct rig *rig, struct random *random)
{
    struct spot spot;
    TRY(pick_file(rig, random, &spot));
    struct handle handle = handle_of(&spot);
    uint64_t offset = random_below(random, min_u64(spot.held.size + 100, 2 * DATA_BLOCK_SIZE));
    return write_at(rig, &spot, &handle, offset, random);
}

static int step_overwrite(struct rig *rig, struct random *random)
{
    struct spot spot;
    TRY(pick_file(rig, random, &spot));
    struct handle handle = handle_of(&spot);
    TRY(live_set(&spot.act, spot.held.ino, &handle, SET_SIZE, &(struct stat){0}, &spot.held));
    return write_at(rig, &spot, &handle, 0, random);
}

static int step_save(struct rig *rig, struct random *random)
{
    struct spot target;
    struct spot draft;
    TRY(pick_spot(rig, random, &target));
    TRY(find_spot(rig, target.act.line, slice_text("draft"), &draft));
    TRY(ensure_file(&draft));
    struct handle handle = handle_of(&draft);
    TRY(write_at(rig, &draft, &handle, 0, random));
    return live_rename(&draft.act, draft.directory, draft.name, target.directory, target.name, 0);
}

static int step_truncate(struct rig *rig, struct random *random)
{
    struct spot spot;
    TRY(pick_file(rig, random, &spot));
    const struct stat wanted = {.st_size = (off_t)random_below(random, spot.held.size + 100)};
    return live_set(&spot.act, spot.held.ino, NULL, SET_SIZE, &wanted, &spot.held);
}

static int step_attribute(struct rig *rig, struct random *random)
{
    struct spot spot;
    TRY(pick_file(rig, random, &spot));
    uint64_t value = random_next(random);
    if (value % 2)
        return live_set(&spot.act, spot.held.ino, NULL, SET_MODE,
                        &(struct stat){.st_mode = (value & 077) | 0600}, &spot.held);
    return live_set_attribute(&spot.act, spot.held.ino, slice_text("user.note"),
                              &(struct slice){(const uint8_t *)&value, sizeof value}, 0);
}

static int pick_pair(struct rig *rig, struct random *random, struct spot *from, struct spot *to)
{
    TRY(pick_file(rig, random, from));
    return reach_spot(rig, from->act.line, pick_path(random), to);
}

static int step_move(struct rig *rig, struct random *random)
{
    struct spot from;
    struct spot to;
    TRY(pick_pair(rig, random, &from, &to));
    if (!to.held.ino && random_below(random, 2))
        return live_link(&from.act, from.held.ino, to.directory, to.name, &to.held);
    return live_rename(&from.act, from.directory, from.name, to.directory, to.name, 0);
}

static int step_copy(struct rig *rig, struct random *random)
{
    struct spot from;
    struct spot to;
    TRY(pick_pair(rig, random, &from, &to));
    TRY(ensure_file(&to));
    struct handle handle = handle_of(&to);
    struct outcome outcome;
    return live_copy(&to.act, (struct source){from.act.line, from.held.ino, PRESENT}, 0, &handle, 0,
                     from.held.size, &outcome);
}

static int step_remove(struct rig *rig, struct random *random)
{
    struct spot spot;
    TRY(pick_file(rig, random, &spot));
    return live_remove(&spot.act, spot.directory, spot.name, false);
}

static int step_note(struct rig *rig, struct random *random)
{
    uint64_t value = random_next(random);
    return store_put_note(rig->store, pick_path(random), slice_of(&value, value % sizeof value));
}

static int step_snapshot(struct rig *rig, struct random *random)
{
    struct snapshot snapshot = {.line = MAIN_LINE, .moment = PRESENT, .ino = ROOT_INO};
    struct error error;
    return snapshot_take(&rig->volume, &caller, &snapshot, &error);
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
    {'S', "sync", step_sync, 6, STEP_SYNCS},
    {'I', "commit the index", step_checkpoint, 2, STEP_SYNCS},
    {'|', "mount again", step_remount, 2, STEP_SYNCS},
    {'P', "pack", step_pack, 2, STEP_KEEPS},
    {'p', "pack full segments", step_pack_closed, 1, STEP_KEEPS},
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
    rig_world = (struct world){FIRST_TIME + (int64_t)number * STEP_TIME, seed};
    TRY(rig_mount(rig));
    rig->volume.next_ino = (number + 1) * INOS_PER_STEP;
    return step_kind_of(letter)->run(rig, &random);
}
