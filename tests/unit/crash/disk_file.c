#include "crash/disk_file.h"

#include "crash/must.h"

#define SECTOR_SIZE 512

static void resize(struct buffer *content, uint64_t size)
{
    if (size > content->size) {
        size_t extra = size - content->size;
        uint8_t *added = buffer_extend(content, extra);
        MUST(added);
        memset(added, 0, extra);
    }
    content->size = size;
}

static void overwrite(struct buffer *content, uint64_t offset, struct slice bytes)
{
    resize(content, max_u64(content->size, offset + bytes.size));
    if (bytes.size)
        slice_copy(content->data + offset, bytes);
}

static void apply(struct buffer *content, const struct unsynced *step)
{
    if (step->bytes.size)
        overwrite(content, step->offset, buffer_slice(&step->bytes));
    else
        resize(content, step->offset);
}

static const struct unsynced *remember(struct disk_file *file, uint64_t offset, struct slice bytes)
{
    struct unsynced step = {offset, {0}};
    overwrite(&step.bytes, 0, bytes);
    MUST(array_push(&file->unsynced, step) == 0);
    return &file->unsynced.items[file->unsynced.count - 1];
}

static void forget_unsynced(struct disk_file *file)
{
    while (file->unsynced.count)
        buffer_free(&file->unsynced.items[--file->unsynced.count].bytes);
}

void file_free(struct disk_file *file)
{
    forget_unsynced(file);
    free(file->unsynced.items);
    buffer_free(&file->cached);
    buffer_free(&file->durable);
    free(file);
}

void file_write(struct disk_file *file, uint64_t offset, struct slice bytes)
{
    if (bytes.size)
        apply(&file->cached, remember(file, offset, bytes));
}

void file_truncate(struct disk_file *file, uint64_t size)
{
    apply(&file->cached, remember(file, size, slice_of(NULL, 0)));
}

void file_sync(struct disk_file *file)
{
    for (size_t i = 0; i < file->unsynced.count; i++)
        apply(&file->durable, &file->unsynced.items[i]);
    forget_unsynced(file);
}

/* The size is the journal's affair, and still gets there. */
void file_fail_sync(struct disk_file *file)
{
    forget_unsynced(file);
    file_truncate(file, file->cached.size);
}

void file_copy(struct disk_file *copy, const struct disk_file *file)
{
    overwrite(&copy->cached, 0, buffer_slice(&file->cached));
    overwrite(&copy->durable, 0, buffer_slice(&file->durable));
    for (size_t i = 0; i < file->unsynced.count; i++) {
        const struct unsynced *step = &file->unsynced.items[i];
        remember(copy, step->offset, buffer_slice(&step->bytes));
    }
}

/* The file has grown for a write whose bytes may never arrive. */
static void grow_blindly(struct buffer *content, uint64_t size, const struct luck *luck)
{
    if (size > content->size && luck_strikes(luck, 30))
        put_random(content, luck->random, size - content->size);
    resize(content, max_u64(content->size, size));
}

static void tear(struct buffer *content, const struct unsynced *step, const struct luck *luck)
{
    const uint8_t *bytes = step->bytes.data;
    size_t size = step->bytes.size;
    if (luck_strikes(luck, 50))
        grow_blindly(content, step->offset + size, luck);
    if (luck_strikes(luck, 50)) {
        overwrite(content, step->offset, slice_of(bytes, random_below(luck->random, size)));
        return;
    }
    for (size_t at = 0, part = 0; at < size; at += part) {
        part = min_u64(size - at, SECTOR_SIZE - (step->offset + at) % SECTOR_SIZE);
        if (luck_strikes(luck, 75))
            overwrite(content, step->offset + at, slice_of(bytes + at, part));
    }
}

void file_cut(struct disk_file *remains, const struct disk_file *file, const struct luck *luck)
{
    struct buffer *content = &remains->durable;
    overwrite(content, 0, buffer_slice(&file->durable));
    size_t count = file->unsynced.count;
    AUTO_ARRAY struct ARRAY(size_t) order = {0};
    bool shuffled = luck_strikes(luck, luck->tear);
    for (size_t i = 0; i < count; i++) {
        MUST(array_push(&order, i) == 0);
        size_t other = shuffled ? random_below(luck->random, i + 1) : i;
        order.items[i] = order.items[other];
        order.items[other] = i;
    }
    for (size_t i = 0; i < count; i++) {
        const struct unsynced *step = &file->unsynced.items[order.items[i]];
        if (luck_strikes(luck, luck->loss))
            continue;
        if (step->bytes.size && luck_strikes(luck, luck->tear))
            tear(content, step, luck);
        else
            apply(content, step);
    }
    overwrite(&remains->cached, 0, buffer_slice(content));
}
