#include "plain/ledger.h"

#include <inttypes.h>
#include <stdio.h>
#include <xxhash.h>

#include "plain/leftover.h"
#include "store/timeline.h"
#include "volume/path.h"

#define STANDING slice_text("plain/standing")
#define CONFLICTS slice_text("plain/conflicts")
#define PLACED slice_text("plain/placed")
#define NONE slice_text("plain/none")
#define STAMPS "plain/s/"
#define LIFT "plain/lift/"
#define FORMER "plain/former/"
#define PRESENT_VALUE slice_of("\1", 1)

#define CONFLICTS_KEPT 100
#define FLAG_BITS UINT64_C(0xff)

struct note_name {
    char text[40];
};

static struct slice name_note(struct note_name *name, const char *prefix, uint64_t number)
{
    snprintf(name->text, sizeof name->text, "%s%" PRIx64, prefix, number);
    return slice_text(name->text);
}

static int put_encoded(struct store *store, struct slice name, const struct buffer *value)
{
    TRY(buffer_status(value));
    return store_put_note(store, name, buffer_slice(value));
}

static int has_note(struct reader *reader, struct slice name)
{
    struct slice value;
    int result = reader_note(reader, name, &value);
    return result == 0 ? 1 : or_absent(result);
}

int standing_load(struct reader *reader, struct standing *standing)
{
    *standing = (struct standing){0};
    struct slice value;
    TRY(reader_note(reader, STANDING, &value));
    struct decoder decoder = decoder_of(value);
    standing->base = get_at_most(&decoder, CHANGE_LIMIT);
    standing->goal = get_at_most(&decoder, CHANGE_LIMIT);
    standing->identity = get_u64(&decoder);
    standing->read_in = get_at_most(&decoder, 1);
    while (decoder.rest.size)
        TRY(array_push(&standing->owed, get_u64(&decoder)));
    return decoder_status(&decoder);
}

int standing_save(struct copy *copy)
{
    TRY(stamps_save(copy));
    const struct standing *standing = &copy->standing;
    AUTO_BUFFER value = {0};
    put_varint(&value, standing->base);
    put_varint(&value, standing->goal);
    put_u64(&value, standing->identity);
    put_varint(&value, standing->read_in);
    for (size_t i = 0; i < standing->owed.count; i++)
        put_u64(&value, standing->owed.items[i]);
    return put_encoded(copy->store, STANDING, &value);
}

int plain_needs(struct reader *reader, struct plain_needs *needs)
{
    struct standing standing;
    int result = standing_load(reader, &standing);
    free(standing.owed.items);
    *needs = (struct plain_needs){standing.base, .to = max_u64(standing.base, standing.goal)};
    return result < 0 ? or_absent(result) : leftovers_need(reader, needs);
}

uint64_t stamp_of(const struct stat *status, uint64_t change, unsigned lacks)
{
    const uint64_t fields[] = {status->st_ino,
                               (uint64_t)status->st_size,
                               (uint64_t)status->st_mtim.tv_sec,
                               (uint64_t)status->st_mtim.tv_nsec,
                               (uint64_t)status->st_ctim.tv_sec,
                               (uint64_t)status->st_ctim.tv_nsec,
                               change};
    uint8_t bytes[sizeof fields];
    size_t count = S_ISDIR(status->st_mode) ? 1 : COUNT_OF(fields);
    for (size_t i = 0; i < count; i++)
        store_u64(bytes + i * sizeof *fields, fields[i]);
    return (XXH3_64bits(bytes, count * sizeof *fields) & ~FLAG_BITS) | STAMP_SEEN | lacks;
}

/* Files that were made together are visited together, so the last group is worth keeping. */
static int load_group(struct copy *copy, uint64_t number)
{
    struct stamp_group *group = &copy->recent;
    if (copy->has_recent && group->number == number)
        return 0;
    copy->has_recent = false;
    *group = (struct stamp_group){.number = number};
    struct note_name name;
    struct slice value = NO_DATA;
    TRY(or_absent(reader_note(&copy->reader, name_note(&name, STAMPS, number), &value)));
    struct decoder decoder = decoder_of(value);
    uint64_t present = value.size ? get_varint(&decoder) : 0;
    for (size_t i = 0; i < STAMPS_IN_NOTE; i++)
        group->stamps[i] = present >> i & 1 ? get_u64(&decoder) : 0;
    copy->has_recent = !decoder.failed;
    return decoder_status(&decoder);
}

int stamp_get(struct copy *copy, uint64_t ino, uint64_t *stamp)
{
    const struct stamp_group *group = map_pointer(&copy->pending, ino / STAMPS_IN_NOTE + 1);
    TRY(group ? 0 : load_group(copy, ino / STAMPS_IN_NOTE));
    *stamp = (group ? group : &copy->recent)->stamps[ino % STAMPS_IN_NOTE];
    return 0;
}

int stamp_put(struct copy *copy, uint64_t ino, uint64_t stamp)
{
    uint64_t number = ino / STAMPS_IN_NOTE;
    uint64_t old = 0;
    TRY(stamp_get(copy, ino, &old));
    if (old == stamp)
        return 0;
    struct stamp_group *group = map_pointer(&copy->pending, number + 1);
    if (!group) {
        AUTO_FREE struct stamp_group *made = malloc(sizeof *made);
        TRY(made ? map_put_pointer(&copy->pending, number + 1, made) : -ENOMEM);
        group = TAKE(made);
        *group = copy->recent;
    }
    group->stamps[ino % STAMPS_IN_NOTE] = stamp;
    return 0;
}

static int save_group(struct store *store, const struct stamp_group *group)
{
    uint64_t present = 0;
    for (size_t i = 0; i < STAMPS_IN_NOTE; i++)
        present |= (uint64_t)(group->stamps[i] != 0) << i;
    AUTO_BUFFER value = {0};
    if (present)
        put_varint(&value, present);
    for (size_t i = 0; i < STAMPS_IN_NOTE; i++) {
        if (group->stamps[i])
            put_u64(&value, group->stamps[i]);
    }
    struct note_name name;
    return put_encoded(store, name_note(&name, STAMPS, group->number), &value);
}

int stamps_save(struct copy *copy)
{
    for (const struct map_slot *slot = NULL; (slot = map_next(&copy->pending, slot));)
        TRY(save_group(copy->store, slot->pointer));
    stamps_discard(copy);
    copy_renew(copy);
    return 0;
}

void stamps_discard(struct copy *copy)
{
    map_free_pointers(&copy->pending);
    copy->has_recent = false;
}

int lift_note(struct copy *copy, const struct stat *status)
{
    const struct map_slot *noted = map_find(&copy->lifts, status->st_ino);
    if (noted && noted->number == status->st_mode)
        return 0;
    AUTO_BUFFER value = {0};
    put_varint(&value, status->st_mode);
    struct note_name name;
    TRY(put_encoded(copy->store, name_note(&name, LIFT, status->st_ino), &value));
    TRY(store_sync(copy->store));
    return map_put_number(&copy->lifts, status->st_ino, status->st_mode);
}

static int load_lift(void *lifts, struct slice name, struct slice value)
{
    struct note_name digits = {0};
    name = slice_after(name, strlen(LIFT));
    slice_copy(digits.text, slice_of(name.data, min_u64(name.size, sizeof digits.text - 1)));
    uint64_t number = strtoull(digits.text, NULL, 16);
    struct decoder decoder = decoder_of(value);
    uint32_t mode = get_varint32(&decoder);
    decoder_require(&decoder, number != 0);
    TRY(decoder_status(&decoder));
    return map_put_number(lifts, number, mode);
}

int lifts_load(struct copy *copy)
{
    return reader_notes(&copy->reader, slice_text(LIFT), load_lift, &copy->lifts);
}

int lifts_clear(struct copy *copy)
{
    if (copy->lifts.count == 0)
        return 0;
    TRY(system_result(syncfs(copy->options.directory)));
    for (const struct map_slot *slot = NULL; (slot = map_next(&copy->lifts, slot));) {
        struct note_name name;
        TRY(store_put_note(copy->store, name_note(&name, LIFT, slot->key), NO_DATA));
    }
    map_free(&copy->lifts);
    return 0;
}

int placed_note(struct copy *copy, uint64_t goal, uint64_t count)
{
    AUTO_BUFFER value = {0};
    put_varint(&value, goal);
    put_varint(&value, count);
    return put_encoded(copy->store, PLACED, &value);
}

int placed_load(struct copy *copy, uint64_t goal, uint64_t *count)
{
    struct slice value = NO_DATA;
    TRY(or_absent(reader_note(&copy->reader, PLACED, &value)));
    struct decoder decoder = decoder_of(value);
    *count = get_varint(&decoder) == goal ? get_varint(&decoder) : 0;
    return 0;
}

int conflict_note(struct copy *copy, uint64_t mount_side, uint64_t plain_side)
{
    copy_renew(copy);
    struct slice old = NO_DATA;
    TRY(or_absent(reader_note(&copy->reader, CONFLICTS, &old)));
    const size_t each = 2 * sizeof(uint64_t);
    AUTO_BUFFER value = {0};
    put_bytes(&value, slice_after(old, old.size >= CONFLICTS_KEPT * each ? each : 0));
    put_u64(&value, mount_side);
    put_u64(&value, plain_side);
    copy->conflicts++;
    return put_encoded(copy->store, CONFLICTS, &value);
}

int conflicts_clear(struct store *store)
{
    return store_put_note(store, CONFLICTS, NO_DATA);
}

/* The path is not in the note, so that it goes when history is purged. */
static int path_bound_by(struct reader *reader, uint64_t number, struct buffer *path)
{
    AUTO_LOADED loaded = {0};
    TRY(timeline_load(reader, number, &loaded));
    for (struct facts facts = facts_of(&loaded.change); facts_next(&facts);) {
        if (facts.fact.kind == FACT_NAME && facts.fact.target)
            return path_of(view_of(reader, MAIN_LINE, number), facts.fact.target, path);
    }
    return -ENOENT;
}

int plain_conflicts(struct reader *reader, plain_conflict_fn each, void *context)
{
    struct slice value = NO_DATA;
    TRY(or_absent(reader_note(reader, CONFLICTS, &value)));
    AUTO_BUFFER path = {0};
    for (struct decoder decoder = decoder_of(value); decoder.rest.size;) {
        struct plain_conflict conflict = {.mount_side = get_u64(&decoder)};
        conflict.plain_side = get_u64(&decoder);
        TRY(decoder_status(&decoder));
        int result = path_bound_by(reader, conflict.plain_side, &path);
        conflict.path = buffer_slice(&path);
        TRY(result == 0 ? each(context, &conflict) : or_absent(result));
    }
    return 0;
}

int former_note(struct copy *copy, uint64_t identity)
{
    struct note_name name;
    return store_put_note(copy->store, name_note(&name, FORMER, identity), PRESENT_VALUE);
}

int former_is(struct copy *copy, uint64_t identity)
{
    struct note_name name;
    return has_note(&copy->reader, name_note(&name, FORMER, identity));
}

int plain_do_without(struct store *store)
{
    return store_put_note(store, NONE, PRESENT_VALUE);
}

int ledger_does_without(struct reader *reader)
{
    return has_note(reader, NONE);
}
