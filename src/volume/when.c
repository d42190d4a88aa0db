#include "volume/when.h"

#include "store/timeline.h"
#include "volume/labels.h"
#include "volume/machines.h"
#include "volume/thinned.h"

static int move_to_snapshot(struct volume *volume, const struct caller *caller,
                            const struct snapshot *snapshot, struct view *view)
{
    TRY(snapshot_check(volume, view->reader, snapshot, caller));
    *view = view_of(view->reader, snapshot->line, snapshot->moment);
    return 0;
}

static int move_to_time(struct slice path, int64_t time, int64_t now, struct view *view)
{
    TRY(timeline_moment_at(view->reader, time, now, &view->moment));
    return thinned_settle(path, time, view);
}

static struct now now_of(struct volume *volume, const struct caller *caller, struct view view)
{
    struct now now =
        pins_ask(&volume->pins, &caller->actor, (struct now){view.reader->head, clock_wall()});
    now.moment = min_u64(now.moment, view.reader->head);
    return now;
}

int when_resolve(struct volume *volume, const struct caller *caller, struct slice path,
                 const struct moment *moment, struct view *view)
{
    struct view present = view_at(*view, PRESENT);
    struct snapshot snapshot;
    struct now now;
    int result = 0;
    switch (moment->kind) {
    case MOMENT_CHANGE:
        *view = view_at(*view, moment->number);
        return moment->number && moment->number <= present.moment ? view_follow_arrival(view)
                                                                  : -ENOENT;
    case MOMENT_NOW:
        view->moment = now_of(volume, caller, *view).moment;
        return 0;
    case MOMENT_AGO:
        now = now_of(volume, caller, *view);
        return moment->time < now.time ? move_to_time(path, now.time - moment->time, now.time, view)
                                       : -ENOENT;
    case MOMENT_TIME:
        result = snapshot_by_time(present, moment->time, &snapshot);
        if (result == -ENOENT)
            return move_to_time(path, moment->time, clock_wall(), view);
        return result < 0 ? result : move_to_snapshot(volume, caller, &snapshot, view);
    case MOMENT_SNAPSHOT:
        TRY(snapshot_by_name(present, moment->name, &snapshot));
        return move_to_snapshot(volume, caller, &snapshot, view);
    case MOMENT_BACK:
        break;
    }
    return -ENOENT;
}
