#include "sync/objects.h"

#include <inttypes.h>
#include <sodium.h>
#include <stdio.h>

#define OBJECTS_IN_EPOCH (OBJECT_LIMIT / EPOCH_LIMIT)

/* Listing a directory reads all of it, so names are spread over folders. */
#define ENTRIES_IN_FOLDER 0x1000
#define DATA_FOLDERS 0x40

struct object_name entry_name(uint64_t number)
{
    struct object_name name;
    snprintf(name.text, sizeof name.text, TRUNK_FOLDER "%09" PRIx64 "/%03" PRIx64,
             number / ENTRIES_IN_FOLDER, number % ENTRIES_IN_FOLDER);
    return name;
}

struct object_name part_name(uint64_t id)
{
    struct object_name name;
    snprintf(name.text, sizeof name.text, PART_FOLDER "%016" PRIx64, id);
    return name;
}

struct object_name data_name(uint64_t id, uint32_t edition)
{
    struct object_name name;
    snprintf(name.text, sizeof name.text, DATA_FOLDER "%02" PRIx64 "/%016" PRIx64 "-%08" PRIx32,
             id % DATA_FOLDERS, id, edition);
    return name;
}

uint64_t entry_number_of(const char *name)
{
    if (strlen(name) != strlen(entry_name(0).text))
        return 0;
    char *rest = NULL;
    uint64_t folder = strtoull(name + strlen(TRUNK_FOLDER), &rest, 16);
    uint64_t number = *rest ? folder * ENTRIES_IN_FOLDER + strtoull(rest + 1, NULL, 16) : 0;
    return strcmp(entry_name(number).text, name) == 0 ? number : 0;
}

uint64_t object_new_id(uint64_t epoch)
{
    uint64_t random = 0;
    randombytes_buf(&random, sizeof random);
    return epoch * OBJECTS_IN_EPOCH + 1 + random % (OBJECTS_IN_EPOCH - 1);
}

void inventory_free(struct inventory *inventory)
{
    free(inventory->ranges.items);
    *inventory = (struct inventory){0};
}

static bool absorb(struct data_range *range, struct data_range next)
{
    if (next.object != range->object || next.offset < range->offset ||
        next.offset > range->offset + range->length)
        return false;
    range->length = (uint32_t)max_u64(range->length, next.offset + next.length - range->offset);
    return true;
}

int inventory_add(struct inventory *inventory, uint64_t object, uint64_t offset, uint64_t length)
{
    struct data_range range = {object, 0, (uint32_t)offset, (uint32_t)length};
    size_t count = inventory->ranges.count;
    if (count && absorb(&inventory->ranges.items[count - 1], range))
        return 0;
    return array_push(&inventory->ranges, range);
}

static int by_place(const void *left, const void *right)
{
    const struct data_range *a = left;
    const struct data_range *b = right;
    return a->object != b->object ? compare_u64(a->object, b->object)
                                  : compare_u64(a->offset, b->offset);
}

void inventory_tidy(struct inventory *inventory)
{
    array_sort(&inventory->ranges, by_place);
    struct data_range *ranges = inventory->ranges.items;
    size_t kept = 0;
    for (size_t i = 0; i < inventory->ranges.count; i++) {
        if (!kept || !absorb(&ranges[kept - 1], ranges[i]))
            ranges[kept++] = ranges[i];
    }
    inventory->ranges.count = kept;
}

size_t inventory_object_end(const struct inventory *inventory, size_t first)
{
    const struct data_range *ranges = inventory->ranges.items;
    size_t end = first;
    while (end < inventory->ranges.count && ranges[end].object == ranges[first].object)
        end++;
    return end;
}

/* How many ranges start at or before this one. */
static size_t count_until(const struct inventory *inventory, const struct data_range *range)
{
    size_t low = 0;
    for (size_t high = inventory->ranges.count; low < high;) {
        size_t middle = low + (high - low) / 2;
        if (by_place(&inventory->ranges.items[middle], range) <= 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

bool inventory_has(const struct inventory *inventory, struct data_range *range)
{
    range->edition = 0;
    if (range->object / OBJECTS_IN_EPOCH >= inventory->epoch)
        return range->object != LOST_OBJECT;
    size_t count = count_until(inventory, range);
    if (count == 0)
        return false;
    const struct data_range *kept = &inventory->ranges.items[count - 1];
    range->edition = kept->edition;
    return kept->object == range->object &&
           range->offset + range->length <= kept->offset + kept->length;
}

uint64_t inventory_held(const struct inventory *inventory, uint64_t object)
{
    uint64_t held = 0;
    for (size_t count = count_until(inventory, &(struct data_range){object, .offset = UINT32_MAX});
         count && inventory->ranges.items[count - 1].object == object; count--)
        held += inventory->ranges.items[count - 1].length;
    return held;
}

void put_inventory(struct buffer *buffer, const struct inventory *inventory)
{
    put_u64(buffer, inventory->id);
    put_varint(buffer, inventory->epoch);
    for (size_t i = 0; i < inventory->ranges.count;) {
        size_t end = inventory_object_end(inventory, i);
        put_u64(buffer, inventory->ranges.items[i].object);
        put_u32(buffer, inventory->ranges.items[i].edition);
        put_varint(buffer, end - i);
        for (uint32_t reached = 0; i < end; i++) {
            const struct data_range *range = &inventory->ranges.items[i];
            put_varint(buffer, range->offset - reached);
            put_varint(buffer, range->length);
            reached = range->offset + range->length;
        }
    }
}

int inventory_decode(struct slice bytes, struct inventory *inventory)
{
    struct decoder decoder = decoder_of(bytes);
    inventory->ranges.count = 0;
    inventory->id = get_u64(&decoder);
    inventory->epoch = get_at_most(&decoder, EPOCH_LIMIT - 1);
    for (uint64_t last = LOST_OBJECT; decoder.rest.size;) {
        struct data_range range = {.object = get_u64(&decoder)};
        range.edition = get_u32(&decoder);
        decoder_require(&decoder, range.object > last && range.object < OBJECT_LIMIT);
        last = range.object;
        for (uint64_t count = get_varint(&decoder); count && !decoder.failed; count--) {
            range.offset += range.length;
            range.offset += (uint32_t)get_at_most(&decoder, DATA_OBJECT_LIMIT - range.offset);
            range.length = (uint32_t)get_at_most(&decoder, DATA_OBJECT_LIMIT - range.offset);
            TRY(array_push(&inventory->ranges, range));
        }
    }
    return decoder_status(&decoder);
}
