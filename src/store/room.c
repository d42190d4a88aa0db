#include "store/room.h"

#include <fcntl.h>

#include "store/rewrite.h"
#include "store/state.h"

#define CREDIT_LIMIT (32 * MIB)
#define REMOVAL_ROOM (512 * KIB) /* thousands of removals */
#define LEAST_HELD (4 * MIB)

/* One look at the disk. */
struct survey {
    uint64_t disk;
    uint64_t free;
    uint64_t floor;   /* removals leave this much free, as long as they have a choice */
    uint64_t reserve; /* ordinary changes leave this much */
};

/* Measuring the store takes far longer than asking the disk, and it grows no faster than it. */
static int measure_reserve(struct store *store)
{
    struct room *room = &store->room;
    int64_t now = clock_steady();
    if (room->reserve && now - room->measured < SECOND && room->granted < room->reserve / 4)
        return 0;
    room->measured = now;
    room->granted = 0;
    uint64_t reserve = 0;
    TRY(store_rewrite_reserve(store, &reserve));
    room->reserve = reserve;
    return 0;
}

static int take_survey(struct store *store, struct survey *survey)
{
    struct statvfs disk;
    TRY(measure_reserve(store));
    TRY(store_space(store, &disk));
    /* Rows that are still in memory will be in the index, and in the one that replaces it. */
    uint64_t floor = store->room.reserve + 2 * index_peek_active_bytes(&store->indexer.index);
    *survey = (struct survey){
        .disk = disk.f_blocks * disk.f_frsize,
        .free = disk.f_blocks ? disk.f_bavail * disk.f_frsize : INT64_MAX,
        .floor = floor,
        .reserve = floor + REMOVAL_ROOM,
    };
    return 0;
}

static int survey_for(struct store *store, uint64_t cost, struct survey *survey)
{
    TRY(take_survey(store, survey));
    if (!store->room.held || survey->free >= survey->reserve + cost)
        return 0;
    room_free(&store->room);
    return take_survey(store, survey);
}

int room_admit(struct store *store, uint64_t cost, bool essential)
{
    struct room *room = &store->room;
    struct survey survey;
    room->credit = 0;
    TRY(survey_for(store, cost, &survey));
    if (survey.free >= survey.reserve + cost) {
        /* Others write to the disk too, so only half of what is left is promised. */
        room->credit = min_u64((survey.free - survey.reserve - cost) / 2, CREDIT_LIMIT);
        room->granted += room->credit + cost;
        room->borrowed = 0;
        return 0;
    }
    if (!essential || (survey.free < survey.floor + cost && room->borrowed + cost > REMOVAL_ROOM))
        return -ENOSPC;
    room->borrowed += cost;
    return 0;
}

int store_room(struct store *store, struct room_report *report)
{
    struct survey survey;
    TRY(take_survey(store, &survey));
    uint64_t free = survey.free + store->room.held;
    *report =
        (struct room_report){survey.disk, survey.reserve, free - min_u64(free, survey.reserve)};
    return 0;
}

/* A small store needs little room to be rewritten. Doubling keeps the file from growing often. */
static int worth_holding(struct store *store, uint64_t *size)
{
    struct store_usage usage;
    struct room_report report;
    TRY(store_measure(store, &usage));
    TRY(store_room(store, &report));
    for (*size = LEAST_HELD; *size < usage.store_bytes + 2 * usage.index_bytes;)
        *size *= 2;
    *size = min_u64(*size, report.reserve);
    *size = report.disk && report.writable >= *size + report.reserve ? *size : 0;
    return 0;
}

int store_hold_reserve(struct store *store)
{
    uint64_t size = 0;
    TRY(worth_holding(store, &size));
    LOCKED(&store->write_lock);
    struct room *room = &store->room;
    if (size <= room->held + room->held / 4)
        return 0;
    if (!room->held)
        room->file = openat(store->folder, ".", O_TMPFILE | O_WRONLY | O_CLOEXEC, 0600);
    TRY(system_result(room->file));
    room->held = size;
    room->credit = 0;
    int result = system_result(fallocate(room->file, 0, 0, (off_t)size));
    if (result < 0)
        room_free(room);
    return result;
}

int store_release_reserve(struct store *store)
{
    LOCKED(&store->write_lock);
    struct survey survey;
    store->room.borrowed = 0;
    return survey_for(store, 0, &survey);
}
