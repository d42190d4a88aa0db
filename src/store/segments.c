#include "store/segments.h"

#include <assert.h>
#include <inttypes.h>
#include <stdio.h>

#include "store/format.h"

#define OPEN_LIMIT 128
#define NAME_LENGTH 16

void segment_path(const char *folder, uint64_t start, char path[SEGMENT_PATH_SIZE])
{
    snprintf(path, SEGMENT_PATH_SIZE, "%s/%016" PRIx64, folder, start);
}

/* How many segments start at or before `position`. */
static size_t rank(const struct segments *segments, uint64_t position)
{
    size_t low = 0;
    for (size_t high = segments->all.count; low < high;) {
        size_t middle = low + (high - low) / 2;
        if (segments->all.items[middle]->start <= position)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static struct segment *find(const struct segments *segments, uint64_t position)
{
    size_t count = rank(segments, position);
    return count ? segments->all.items[count - 1] : NULL;
}

static int add(struct segments *segments, uint64_t start)
{
    size_t at = rank(segments, start);
    if (at && segments->all.items[at - 1]->start == start)
        return 0;
    struct segment *segment = malloc(sizeof *segment);
    if (!segment || array_push(&segments->all, segment) < 0) {
        free(segment);
        return -ENOMEM;
    }
    *segment = (struct segment){.start = start, .file = -1};
    struct segment **items = segments->all.items;
    memmove(items + at + 1, items + at, (segments->all.count - 1 - at) * sizeof(struct segment *));
    items[at] = segment;
    return 0;
}

static int add_named(void *segments, const char *name)
{
    if (strlen(name) != NAME_LENGTH || strspn(name, "0123456789abcdef") != NAME_LENGTH)
        return 0;
    uint64_t start = strtoull(name, NULL, 16);
    return start <= INT64_MAX ? add(segments, start) : 0;
}

int segments_load(struct segments *segments, struct io *io, enum io_mode mode)
{
    *segments = (struct segments){.io = io, .mode = mode, .lock = PTHREAD_MUTEX_INITIALIZER};
    const char *const folders[] = {LOG_FOLDER, SPARE_FOLDER};
    for (size_t i = 0; i < COUNT_OF(folders); i++) {
        int result = io->list(io, folders[i], add_named, segments);
        if (result < 0 && result != -ENOENT)
            return result;
    }
    return 0;
}

static void close_segment(struct segments *segments, struct segment *segment)
{
    if (segment->file < 0)
        return;
    segments->io->close(segments->io, segment->file);
    segment->file = -1;
    segments->open_count--;
}

void segments_free(struct segments *segments)
{
    for (size_t i = 0; i < segments->all.count; i++) {
        close_segment(segments, segments->all.items[i]);
        free(segments->all.items[i]);
    }
    free(segments->all.items);
}

uint64_t segments_start_of(struct segments *segments, uint64_t position)
{
    LOCKED(&segments->lock);
    const struct segment *segment = find(segments, position);
    return segment ? segment->start : NO_SEGMENT;
}

uint64_t segments_start_after(struct segments *segments, uint64_t position)
{
    LOCKED(&segments->lock);
    size_t at = rank(segments, position);
    return at < segments->all.count ? segments->all.items[at]->start : NO_SEGMENT;
}

uint64_t segments_start_from(struct segments *segments, uint64_t position)
{
    uint64_t start = segments_start_of(segments, position);
    return start == NO_SEGMENT ? segments_start_after(segments, position) : start;
}

static void close_least_used(struct segments *segments)
{
    struct segment *least = NULL;
    for (size_t i = 0; i < segments->all.count; i++) {
        struct segment *segment = segments->all.items[i];
        if (segment->file >= 0 && !segment->users &&
            (!least || segment->last_use < least->last_use))
            least = segment;
    }
    if (least)
        close_segment(segments, least);
}

static int use(struct segments *segments, struct segment *segment, enum io_mode mode)
{
    if (segment->file < 0) {
        if (segments->open_count >= OPEN_LIMIT)
            close_least_used(segments);
        char path[SEGMENT_PATH_SIZE];
        segment_path(LOG_FOLDER, segment->start, path);
        int file = segments->io->open(segments->io, path, mode);
        TRY(file);
        segment->file = file;
        segments->open_count++;
    }
    segment->users++;
    segment->last_use = ++segments->uses;
    return 0;
}

int segments_acquire(struct segments *segments, uint64_t position, struct segment **segment)
{
    LOCKED(&segments->lock);
    *segment = find(segments, position);
    return *segment ? use(segments, *segment, segments->mode) : -ENOENT;
}

static void forget(struct segments *segments, uint64_t start)
{
    size_t at = rank(segments, start) - 1;
    struct segment **items = segments->all.items;
    assert(items[at]->start == start && !items[at]->users);
    close_segment(segments, items[at]);
    free(items[at]);
    memmove(items + at, items + at + 1, (--segments->all.count - at) * sizeof(struct segment *));
}

void segments_release(struct segments *segments, struct segment *segment)
{
    LOCKED(&segments->lock);
    if (--segment->users == 0 && segment->removed)
        forget(segments, segment->start);
}

int segments_create(struct segments *segments, uint64_t start, struct segment **segment)
{
    LOCKED(&segments->lock);
    TRY(add(segments, start));
    *segment = find(segments, start);
    assert(*segment);
    int result = use(segments, *segment, IO_CREATE);
    if (result < 0)
        forget(segments, start);
    return result;
}

int segments_remove(struct segments *segments, uint64_t start)
{
    const char *const folders[] = {SPARE_FOLDER, LOG_FOLDER};
    for (size_t i = 0; i < COUNT_OF(folders); i++) {
        char path[SEGMENT_PATH_SIZE];
        segment_path(folders[i], start, path);
        int result = segments->io->remove(segments->io, path);
        if (result < 0 && result != -ENOENT)
            return result;
    }
    LOCKED(&segments->lock);
    struct segment *segment = find(segments, start);
    segment->removed = true;
    if (!segment->users)
        forget(segments, start);
    return 0;
}

int segments_end_of(struct segments *segments, uint64_t start, uint64_t *end)
{
    struct segment *segment = NULL;
    *end = start;
    int result = segments_acquire(segments, start, &segment);
    if (result < 0)
        return or_absent(result);
    uint64_t size = 0;
    result = segments->io->size(segments->io, segment->file, &size);
    segments_release(segments, segment);
    *end += size;
    return result;
}

int segments_read(struct segments *segments, uint64_t position, void *data, size_t size)
{
    struct segment *segment = NULL;
    int result = segments_acquire(segments, position, &segment);
    if (result < 0)
        return result == -ENOENT ? -ENODATA : result;
    result = segments->io->read(segments->io, segment->file, position - segment->start, data, size);
    segments_release(segments, segment);
    return result;
}
