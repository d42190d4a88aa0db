#include "crash/survival.h"

#include <inttypes.h>
#include <sys/mman.h>

#include "crash/must.h"
#include "store/table_audit.h"

#define PAGE_SIZE 4096
#define SEQUEL_STEP 100000 /* after those of any story */

enum pairing {
    INDEX_OWN,
    INDEX_OLDER,
    INDEX_MISSING,
    INDEX_DAMAGED,
    PAIRINGS,
};

static const char *const pairing_names[] = {"its own index", "an older index", "no index",
                                            "a damaged index"};

/* One mounting of what was left. */
struct recovery {
    struct judge *judge;
    size_t depth;
    enum pairing pairing;
    struct span allowed; /* after a power cut that interrupts it */
    bool interrupted;    /* the power is cut at each of its steps */
    bool failed;
};

#define convict(judge, ...) error_set(&(judge)->verdict, false, __VA_ARGS__)

/* Puts words before the verdict. */
static bool explain(struct judge *judge, const char *words)
{
    struct error cause = judge->verdict;
    return convict(judge, "%s: %s", words, cause.text);
}

void judge_make(struct judge *judge, const struct story *story)
{
    *judge = (struct judge){.random = {story->seed}};
    for (size_t i = 0; i < CUT_DEPTH; i++)
        rig_make(&judge->rigs[i], story->geometry);
}

void judge_free(struct judge *judge)
{
    for (size_t i = 0; i < CUT_DEPTH; i++)
        rig_free(&judge->rigs[i]);
    for (size_t i = 0; i < judge->indexes.count; i++)
        buffer_free(&judge->indexes.items[i]);
    free(judge->indexes.items);
}

static bool one_in(struct judge *judge, uint64_t count)
{
    return random_below(&judge->random, count) == 0;
}

/* An audit that refused sound files would show only as slow mounts. */
static bool passes_audit(struct slice index)
{
    AUTO_CLOSE int fd = memfd_create("index", MFD_CLOEXEC);
    return index.size == 0 || (write_exactly(fd, 0, index) == 0 && table_audit(fd) == 0);
}

static void remember_index(struct judge *judge, const struct rig *rig)
{
    struct buffer index = {0};
    rig_save_index(rig, &index);
    size_t count = judge->indexes.count;
    if (count && slice_equal(buffer_slice(&index), buffer_slice(&judge->indexes.items[count - 1])))
        buffer_free(&index);
    else
        MUST(array_push(&judge->indexes, index) == 0 && passes_audit(buffer_slice(&index)));
}

static struct slice older_index(struct judge *judge)
{
    size_t back = 1 + random_below(&judge->random, one_in(judge, 2) ? 1 : judge->indexes.count);
    size_t newest = judge->indexes.count - 1;
    return buffer_slice(&judge->indexes.items[newest - min_u64(back, newest)]);
}

/* A page that kept its older content is what a disk that lies about syncs leaves. */
static void damage_index(struct judge *judge, struct buffer *index)
{
    struct random *random = &judge->random;
    if (index->size < PAGE_SIZE)
        put_random(index, random, PAGE_SIZE);
    struct slice older = older_index(judge);
    uint64_t manner = random_below(random, 5);
    for (uint64_t left = 1 + random_below(random, 4); left; left--) {
        size_t page = random_below(random, index->size / PAGE_SIZE) * PAGE_SIZE;
        size_t within = random_below(random, manner == 0 ? PAGE_SIZE : 160);
        if (manner <= 1)
            index->data[page + within] ^= (uint8_t)(1 + random_below(random, UINT8_MAX));
        else if (manner == 2 && page < older.size / PAGE_SIZE * PAGE_SIZE)
            memcpy(index->data + page, older.data + page, PAGE_SIZE);
        else if (manner <= 3)
            memset(index->data + page, 0, PAGE_SIZE);
    }
    if (manner == 4)
        index->size = random_below(random, index->size);
}

static void choose_index(struct judge *judge, const struct rig *rig, enum pairing pairing,
                         struct buffer *index)
{
    if (pairing == INDEX_OWN || pairing == INDEX_DAMAGED)
        rig_save_index(rig, index);
    if (pairing == INDEX_DAMAGED)
        damage_index(judge, index);
    if (pairing == INDEX_OLDER)
        MUST(buffer_set(index, older_index(judge)) == 0);
}

static bool cut_again(const struct recovery *first, struct span allowed);

static int interrupt(void *context, enum disk_call call, const char *path)
{
    struct recovery *recovery = context;
    struct judge *judge = recovery->judge;
    if (recovery->interrupted && call >= CALL_CREATE && !recovery->failed &&
        !cut_again(recovery, recovery->allowed)) {
        struct error words;
        error_format(&words, 0, "cut again before %s %s", disk_call_name(call), path);
        recovery->failed = !explain(judge, words.text);
    }
    return judge->hook.before ? judge->hook.before(judge->hook.context, call, path) : 0;
}

static bool inspect(struct recovery *recovery, struct span allowed, struct digest *found)
{
    struct judge *judge = recovery->judge;
    struct rig *rig = &judge->rigs[recovery->depth];
    int result = rig_open(rig);
    recovery->interrupted = false;
    if (recovery->failed)
        return false;
    if (result < 0)
        return convict(judge, "it cannot be opened: %s", strerror(-result));
    result = digest_store(rig->store, PRESENT, found);
    if (result < 0)
        return convict(judge, "it cannot be read: %s", strerror(-result));
    if (!span_find(allowed, *found))
        return convict(judge,
                       "at r%" PRIu64 " it is none of the states from r%" PRIu64 " to r%" PRIu64,
                       found->head, allowed.first->digest.head, allowed.last->digest.head);
    if (rig->reported.text[0] && recovery->pairing != INDEX_DAMAGED)
        return convict(judge, "it reports that %s", rig->reported.text);
    return true;
}

/* Takes the disk over, and leaves the store open in the rig of the recovery's depth. */
static bool recover(struct recovery *recovery, const struct rig *from, struct disk *disk,
                    struct span allowed, struct digest *found)
{
    struct judge *judge = recovery->judge;
    struct rig *rig = &judge->rigs[recovery->depth];
    AUTO_BUFFER index = {0};
    choose_index(judge, from, recovery->pairing, &index);
    rig_close(rig);
    rig_load(rig, disk, buffer_slice(&index));
    disk->hook = (struct disk_hook){interrupt, recovery};
    judge->recoveries++;
    bool sound = inspect(recovery, allowed, found);
    disk->hook = judge->hook;
    return sound || explain(judge, pairing_names[recovery->pairing]);
}

static bool cut_again(const struct recovery *first, struct span allowed)
{
    struct judge *judge = first->judge;
    const struct rig *rig = &judge->rigs[0];
    struct recovery recovery = {judge, 1,
                                .pairing = (enum pairing)random_below(&judge->random, PAIRINGS)};
    if (recovery.pairing == INDEX_OWN && first->pairing == INDEX_DAMAGED)
        recovery.pairing = INDEX_DAMAGED; /* it may still be */
    judge->cuts++;
    judge->later_cuts++;
    struct digest found;
    return recover(&recovery, rig, disk_after_cut(rig->disk, &judge->random), allowed, &found);
}

/*
 * What a recovery has shown must stay, and what it has cut off must not come back behind the next
 * change.
 */
static bool lives_on(const struct recovery *recovery, struct digest recovered)
{
    struct judge *judge = recovery->judge;
    struct rig *rig = &judge->rigs[0];
    struct state states[] = {{.digest = recovered}, {.digest = recovered}};
    const char *letters = one_in(judge, 8) ? "hP" : one_in(judge, 2) ? "hS" : "h";
    if (recovered.head == 0)
        letters = "S";
    for (const char *letter = letters; *letter; letter++) {
        int result = step_run(rig, *letter, random_next(&judge->random), SEQUEL_STEP);
        if (result == 0)
            result = digest_store(rig->store, PRESENT, &states[1].digest);
        if (result < 0)
            return convict(judge, "then it cannot %s: %s", step_kind_of(*letter)->name,
                           strerror(-result));
    }
    struct span allowed = {&states[strchr(letters, 'S') != NULL], &states[1]};
    return cut_again(recovery, allowed) || explain(judge, "cut again after the next change");
}

static void restore_world(const struct world *world)
{
    rig_world = *world;
}

bool survives_cut(struct judge *judge, const struct rig *rig, struct span allowed)
{
    CLEANUP(restore_world) struct world world = rig_world;
    remember_index(judge, rig);
    AUTO_DISK *left = disk_after_cut(rig->disk, &judge->random);
    judge->cuts++;
    struct digest found[PAIRINGS];
    for (enum pairing pairing = 0; pairing < PAIRINGS; pairing++) {
        struct recovery recovery = {judge, 0, pairing, allowed, .interrupted = one_in(judge, 100)};
        if (!recover(&recovery, rig, disk_after_kill(left), allowed, &found[pairing]))
            return false;
        if (!digest_equal(found[pairing], found[INDEX_OWN]))
            return convict(judge, "%s gives another state than its own", pairing_names[pairing]);
        if (one_in(judge, 24) && !lives_on(&recovery, found[pairing]))
            return explain(judge, pairing_names[pairing]);
    }
    return true;
}

bool survives_plain_cut(struct judge *judge, const struct rig *rig, struct span allowed)
{
    CLEANUP(restore_world) struct world world = rig_world;
    struct digest found;
    judge->cuts++;
    return recover(&(struct recovery){.judge = judge, .pairing = INDEX_OWN}, rig,
                   disk_after_cut(rig->disk, &judge->random), allowed, &found);
}

bool survives_kill(struct judge *judge, const struct rig *rig, struct span allowed,
                   const struct state *acknowledged)
{
    CLEANUP(restore_world) struct world world = rig_world;
    remember_index(judge, rig);
    judge->kills++;
    struct recovery recovery = {judge, 0, INDEX_OWN, allowed, .interrupted = one_in(judge, 16)};
    struct digest found;
    return (recover(&recovery, rig, disk_after_kill(rig->disk),
                    (struct span){acknowledged, allowed.last}, &found) &&
            lives_on(&recovery, found)) ||
           explain(judge, "killed");
}
