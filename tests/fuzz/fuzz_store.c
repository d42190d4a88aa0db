/*
 * A store whose changes are well formed and may make no sense, as a machine with a bug could send
 * them. It opens, and every query ends, with an answer or an error.
 */
#include <sys/stat.h>

#include "crash/must.h"
#include "crash/rig.h"
#include "forged_log.h"
#include "store/content.h"
#include "store/timeline.h"
#include "upkeep/check_tree.h"
#include "volume/access.h"
#include "volume/labels.h"

static struct rig rig;

static int take_entry(void *context, const struct entry *entry)
{
    MUST(name_is_valid(entry->name));
    return 0;
}

static int take_value(void *context, struct slice name, struct slice value)
{
    MUST(value.size <= VALUE_LIMIT);
    return 0;
}

static int take_snapshot(void *context, const struct snapshot *snapshot)
{
    return 0;
}

static int take_clone(void *context, const struct clone *clone)
{
    return 0;
}

static int take_flaw(void *context, const struct tree_flaw *flaw)
{
    return 0;
}

/* An index that was just built from the log must not take itself for damaged. */
static void answers(int result)
{
    MUST(result != -EUCLEAN && result != -ENOMEM);
}

static void query_inode(struct view view, uint64_t ino)
{
    struct inode inode;
    int result = view_inode(view, ino, &inode);
    answers(result);
    uint8_t data[2 * DATA_BLOCK_SIZE];
    size_t size = result == 0 && S_ISREG(inode.mode) ? min_u64(inode.size, sizeof data) : 0;
    answers(size ? view_read(view, &inode, inode.size - size, data, size) : 0);
    answers(view_list(view, ino, 0, take_entry, NULL));
    answers(view_attributes(view, ino, take_value, NULL));
    AUTO_BUFFER path = {0};
    answers(path_of(view, ino, &path));
    answers(access_check(view, ino, &(struct caller){.actor.uid = 1, .gid = 1}, R_OK));
}

static int query_change(void *reader, const struct change *change)
{
    struct view view = view_of(reader, change->line, change->number);
    for (struct facts facts = facts_of(change); facts_next(&facts);) {
        if (facts.fact.ino)
            query_inode(view, facts.fact.ino);
    }
    uint64_t moment = 0;
    answers(timeline_moment_at(reader, change->time, 0, &moment));
    return 0;
}

static void query_all(void)
{
    AUTO_READER reader;
    store_begin(rig.store, &reader);
    struct view view = view_of(&reader, MAIN_LINE, PRESENT);
    answers(
        timeline_each(view_of(&reader, ANY_LINE, PRESENT), 0, OLDEST_FIRST, query_change, &reader));
    answers(snapshots_each(view, take_snapshot, NULL));
    answers(clones_each(view, take_clone, NULL));
    answers(check_tree(view, NULL, take_flaw, NULL));
}

static void free_rig(void)
{
    rig_free(&rig);
}

int LLVMFuzzerInitialize(int *count, char ***arguments)
{
    rig_make(&rig, (struct geometry){.memory_limit = 16 * KIB});
    return atexit(free_rig);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    rig_load(&rig, disk_new(), slice_of(NULL, 0));
    struct format format;
    struct forged_log forged;
    rig_world.random = (struct random){0};
    MUST(format_create(&rig.disk->io, (uint64_t[2]){1, 1}, &format) == 0);
    MUST(format_ensure_folder(&rig.disk->io, LOG_FOLDER) == 0);
    forge_log(rig.disk, format.salt, slice_of(data, size), &forged);
    MUST(rig_open(&rig) == 0);
    query_all();
    MUST(rig_close(&rig) == 0);
    return 0;
}
