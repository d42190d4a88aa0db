#include "crash/file_steps.h"

#include <fcntl.h>

#include "base/map.h"
#include "crash/must.h"
#include "history/conflicts.h"
#include "store/content.h"
#include "volume/live.h"
#include "volume/path.h"

const struct caller step_caller = {.actor = {.pid = 2, .group = 2, .program = "step"}};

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
    if (result == 0 && ino_is_conflict(entry.target)) { /* it has taken the place of a file */
        spot->directory = entry.target;
        result = view_lookup(view, spot->directory, spot->name, &entry);
    }
    return result == 0 ? view_inode(view, entry.target, &spot->held)
                       : (result == -ENOENT ? 0 : result);
}

static int find_spot(struct rig *rig, uint64_t line, struct slice path, struct spot *spot)
{
    *spot = (struct spot){{&rig->volume, &step_caller, line}, path, .name = path_name(path)};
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

int find_clone(struct rig *rig, struct clone *clone)
{
    AUTO_READER reader;
    store_begin(rig->store, &reader);
    int result = clone_by_name(view_of(&reader, MAIN_LINE, PRESENT), CLONE_NAME, clone);
    if (result == -ENOENT)
        *clone = (struct clone){.line = MAIN_LINE};
    return result == -ENOENT ? 0 : result;
}

struct slice pick_path(struct random *random)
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
    return (struct handle){spot->act.line, spot->held.ino, PRESENT, O_RDWR,
                           .opener = step_caller.actor};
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

int leave_in_history(struct rig *rig, struct slice path, struct slice content)
{
    struct spot spot;
    TRY(find_spot(rig, MAIN_LINE, path, &spot));
    TRY(ensure_file(&spot));
    struct handle handle = handle_of(&spot);
    struct outcome outcome;
    TRY(live_write(&spot.act, &handle, 0, content, &outcome));
    return live_remove(&spot.act, spot.directory, spot.name, false);
}

int step_write(struct rig *rig, struct random *random)
{
    struct spot spot;
    TRY(pick_file(rig, random, &spot));
    struct handle handle = handle_of(&spot);
    uint64_t offset = random_below(random, min_u64(spot.held.size + 100, 2 * DATA_BLOCK_SIZE));
    return write_at(rig, &spot, &handle, offset, random);
}

int step_overwrite(struct rig *rig, struct random *random)
{
    struct spot spot;
    TRY(pick_file(rig, random, &spot));
    struct handle handle = handle_of(&spot);
    TRY(live_set(&spot.act, spot.held.ino, &handle, SET_SIZE, &(struct stat){0}, &spot.held));
    return write_at(rig, &spot, &handle, 0, random);
}

int step_save(struct rig *rig, struct random *random)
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

int step_truncate(struct rig *rig, struct random *random)
{
    struct spot spot;
    TRY(pick_file(rig, random, &spot));
    const struct stat wanted = {.st_size = (off_t)random_below(random, spot.held.size + 100)};
    return live_set(&spot.act, spot.held.ino, NULL, SET_SIZE, &wanted, &spot.held);
}

int step_attribute(struct rig *rig, struct random *random)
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

int step_move(struct rig *rig, struct random *random)
{
    struct spot from;
    struct spot to;
    TRY(pick_pair(rig, random, &from, &to));
    if (!to.held.ino && random_below(random, 2))
        return live_link(&from.act, from.held.ino, to.directory, to.name, &to.held);
    return live_rename(&from.act, from.directory, from.name, to.directory, to.name, 0);
}

int step_copy(struct rig *rig, struct random *random)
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

int step_remove(struct rig *rig, struct random *random)
{
    struct spot spot;
    TRY(pick_file(rig, random, &spot));
    return live_remove(&spot.act, spot.directory, spot.name, false);
}
