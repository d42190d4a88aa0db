#include "sync/prune.h"

#include <sodium.h>

#include "sync/compose.h"
#include "sync/push.h"
#include "upkeep/check.h"

#define ATTEMPT_LIMIT 10

struct old_object {
    struct object_name name;
    uint64_t size;
    bool needed;
};

struct pruning {
    struct round *round;
    struct ARRAY(struct old_object) listed; /* by name */
    struct inventory inventory;
    struct transfers transfers;
};

static void pruning_free(struct pruning *pruning)
{
    transfers_free(&pruning->transfers);
    free(pruning->listed.items);
    inventory_free(&pruning->inventory);
}

static int keep_listed(void *context, const char *name, uint64_t size)
{
    struct pruning *pruning = context;
    struct old_object object = {.size = size};
    size_t length = strlen(name);
    if (length >= sizeof object.name.text ||
        entry_number_of(name) > pruning->round->position.number)
        return 0;
    memcpy(object.name.text, name, length);
    return array_push(&pruning->listed, object);
}

static int list_objects(struct pruning *pruning)
{
    static const char *const folders[] = {PART_FOLDER, DATA_FOLDER, TRUNK_FOLDER};
    struct round *round = pruning->round;
    for (size_t i = 0; i < COUNT_OF(folders); i++)
        TRY(remote_list(round->uplink->remote, PATIENT, folders[i], "", keep_listed, pruning,
                        round->error));
    return 0;
}

static int by_name(const void *name, const void *object)
{
    return strcmp(name, ((const struct old_object *)object)->name.text);
}

static struct old_object *find_listed(const struct pruning *pruning, struct data_range range)
{
    if (!pruning->listed.count)
        return NULL;
    return bsearch(data_name(range.object, range.edition).text, pruning->listed.items,
                   pruning->listed.count, sizeof *pruning->listed.items, by_name);
}

/* So pruning also mends a remote that has lost objects. */
static bool is_listed(void *pruning, struct data_range range)
{
    return find_listed(pruning, range) != NULL;
}

/* Whether the object holds bytes other than those in the ranges. */
static int has_surplus(struct pruning *pruning, const struct data_range *ranges, size_t count)
{
    struct round *round = pruning->round;
    uint64_t size = 0;
    for (size_t i = 0; i < count; i++)
        size += ranges[i].length;
    uint64_t held = uplink_held(round->uplink, ranges->object);
    if (!held)
        TRY(sealed_size(round->uplink->sealed, PATIENT,
                        data_name(ranges->object, ranges->edition).text, &held, round->error));
    return held > size;
}

/* Offsets stay as they are, for the members that refer to them. Zeroes take next to no room. */
static int write_new_edition(struct pruning *pruning, struct data_range *ranges, size_t count)
{
    struct round *round = pruning->round;
    struct object_name name = data_name(ranges->object, ranges->edition);
    AUTO_BUFFER content = {0};
    TRY(uplink_get(round->uplink, PATIENT, name.text, &content, round->error));
    if (content.size < ranges[count - 1].offset + ranges[count - 1].length)
        return uplink_malformed(round->uplink, -EBADMSG, name.text, round->error);
    uint32_t edition = randombytes_uniform(UINT32_MAX) + 1;
    uint32_t reached = 0;
    for (size_t i = 0; i < count; i++) {
        memset(content.data + reached, 0, ranges[i].offset - reached);
        reached = ranges[i].offset + ranges[i].length;
        ranges[i].edition = edition;
    }
    content.size = reached;
    if (transfers_full(&pruning->transfers))
        TRY(transfers_finish(&pruning->transfers, NULL, round->error));
    return transfers_create(&pruning->transfers, round->uplink, 0,
                            data_name(ranges->object, edition), &content);
}

static int settle_object(struct pruning *pruning, struct data_range *ranges, size_t count,
                         bool dry_run)
{
    for (size_t i = 0; i < count; i++)
        uplink_has(pruning->round->uplink, &ranges[i]);
    struct old_object *listed = find_listed(pruning, ranges[0]);
    if (!listed) /* it was sent just now */
        return 0;
    int surplus = dry_run ? 0 : has_surplus(pruning, ranges, count);
    TRY(surplus);
    listed->needed = !surplus;
    TRY(round_step(pruning->round, "pruning"));
    return surplus ? write_new_edition(pruning, ranges, count) : 0;
}

static int settle_objects(struct pruning *pruning, bool dry_run)
{
    struct inventory *inventory = &pruning->inventory;
    inventory_tidy(inventory);
    for (size_t first = 0, end = 0; first < inventory->ranges.count; first = end) {
        end = inventory_object_end(inventory, first);
        TRY(settle_object(pruning, inventory->ranges.items + first, end - first, dry_run));
    }
    while (pruning->transfers.count)
        TRY(transfers_finish(&pruning->transfers, NULL, pruning->round->error));
    return 0;
}

static int claim_root(struct pruning *pruning, struct push *push)
{
    struct round *round = pruning->round;
    struct trunk_entry *entry = &push->outbox.entry;
    if (entry->epoch + 1 == EPOCH_LIMIT)
        return error_set(round->error, -EOVERFLOW, "%s cannot be pruned again; start a new remote",
                         round->uplink->config.url);
    entry->root = entry->author.number;
    entry->inventory = pruning->inventory.id = object_new_id(entry->epoch);
    entry->epoch = pruning->inventory.epoch = entry->epoch + 1;
    for (size_t i = 0; i < round->members.count; i++)
        TRY(round->members.items[i].number ? array_push(&entry->members, round->members.items[i])
                                           : 0);
    AUTO_BUFFER bytes = {0};
    put_inventory(&bytes, &pruning->inventory);
    TRY(buffer_status(&bytes));
    TRY(sealed_create(round->uplink->sealed, PATIENT, part_name(entry->inventory).text,
                      buffer_slice(&bytes), round->error));
    TRY(push_claim(push));
    return uplink_learn(round->uplink, PATIENT, entry, round->error);
}

static int compose(struct pruning *pruning, struct outbox *outbox)
{
    outbox->is_there = is_listed;
    outbox->context = pruning;
    outbox->used = &pruning->inventory;
    TRY(compose_root(outbox, pruning->round->position.base));
    TRY(outbox_finish(outbox));
    return settle_objects(pruning, outbox->dry_run);
}

static int write_root(struct pruning *pruning)
{
    struct round *round = pruning->round;
    AUTO_PUSH push;
    /* It sends no change of its own, so it has sent no more than its last entry says. */
    TRY(push_begin(&push, round, round->position.base, round_self(round)->time));
    TRY(compose(pruning, &push.outbox));
    return claim_root(pruning, &push);
}

static int imagine_root(struct pruning *pruning)
{
    struct round *round = pruning->round;
    CLEANUP(outbox_free)
    struct outbox outbox = {round, .ledger = {.store = round->uplink->store}, .dry_run = true};
    uplink_stamp(round->uplink, &outbox.entry);
    return compose(pruning, &outbox);
}

/* A dry run does not sync, and would take what it has not seen for needless. */
static int require_current(struct round *round)
{
    uint64_t last = 0;
    TRY(round_survey(round, &last));
    if (last == round->position.number && !round->position.merged)
        return 0;
    return error_set(round->error, -ESTALE,
                     "what pruning would delete depends on changes that have not been exchanged "
                     "with %s; run 'yore sync' first",
                     round->uplink->config.url);
}

/* The remote may have the only good copy of what the store has lost. */
static int require_sound(struct round *round)
{
    AUTO_READER reader;
    store_begin(round->uplink->store, &reader);
    struct check_status status;
    TRY(check_status(&reader, &status));
    if (!status.places && !status.lost_end && !status.unrepaired)
        return 0;
    return error_set(
        round->error, -EIO,
        "this store is damaged, so the remote was not pruned; run 'yore check --repair', "
        "or prune from another machine");
}

static int prune_once(struct round *round, bool dry_run, struct pruned *pruned)
{
    CLEANUP(pruning_free) struct pruning pruning = {.round = round};
    struct remote *remote = round->uplink->remote;
    TRY(dry_run ? require_current(round) : round_exchange(round));
    TRY(list_objects(&pruning));
    uint64_t sent = remote_counts(remote).bytes_sent;
    TRY(dry_run ? imagine_root(&pruning) : write_root(&pruning));
    sent = remote_counts(remote).bytes_sent - sent;
    for (size_t i = 0; i < pruning.listed.count; i++) {
        const struct old_object *object = &pruning.listed.items[i];
        if (object->needed)
            continue;
        TRY(dry_run ? 0 : remote_delete(remote, PATIENT, object->name.text, round->error));
        TRY(round_step(round, "pruning"));
        pruned->objects++;
        pruned->bytes += object->size;
    }
    pruned->bytes -= min_u64(pruned->bytes, sent);
    return 0;
}

int round_prune(struct round *round, bool dry_run, struct pruned *pruned)
{
    *pruned = (struct pruned){0};
    TRY(require_sound(round));
    for (int attempt = 0; attempt < ATTEMPT_LIMIT; attempt++) {
        int result = prune_once(round, dry_run, pruned);
        if (result != -EAGAIN)
            return result;
    }
    return error_set(round->error, -EAGAIN,
                     "other machines keep writing to %s; prune it when they are quieter",
                     round->uplink->config.url);
}
