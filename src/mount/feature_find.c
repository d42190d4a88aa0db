#include <sys/stat.h>

#include "mount/find.h"
#include "volume/moment.h"

#define HELD_ROWS 256
#define HELD_BYTES MIB
#define HELD_TIME (200 * MILLISECOND)

int feed_begin(struct feed *feed, struct request *request)
{
    *feed = (struct feed){request, .held = json_array(), .sent = clock_steady()};
    store_begin(request->mount->store, &feed->reader);
    return feed->held ? target_resolve(request, &feed->reader, &feed->target) : -ENOMEM;
}

void feed_end(struct feed *feed)
{
    reader_end(&feed->reader);
    target_free(&feed->target);
    json_decref(feed->held);
}

int feed_send(struct feed *feed)
{
    struct request *request = feed->request;
    reader_end(&feed->reader);
    int result = request_check_wanted(request);
    for (size_t i = 0; i < json_array_size(feed->held) && result == 0; i++)
        result = request_row(request, json_array_get(feed->held, i));
    if (result == 0)
        result = request_flush(request);
    json_array_clear(feed->held);
    feed->held_bytes = 0;
    feed->sent = clock_steady();
    store_begin(request->mount->store, &feed->reader);
    return result;
}

int feed_row(struct feed *feed, json_t *row, size_t bytes)
{
    if (json_array_append(feed->held, row) < 0)
        return -ENOMEM;
    feed->held_bytes += bytes;
    bool is_full = json_array_size(feed->held) >= HELD_ROWS || feed->held_bytes >= HELD_BYTES;
    return is_full ? feed_send(feed) : 0;
}

int feed_tick(struct feed *feed)
{
    return clock_steady() - feed->sent >= HELD_TIME ? feed_send(feed) : 0;
}

int feed_since(struct feed *feed, struct view *since)
{
    struct request *request = feed->request;
    *since = view_of(&feed->reader, feed->target.line, 0);
    int result = target_moment(request, &feed->reader, &feed->target, "since", since);
    struct moment moment;
    const char *text = json_get_text(request->body, "since");
    if (result != -ENOENT || !text || moment_parse(slice_text(text), &moment) < 0)
        return result;
    if (moment.kind != MOMENT_AGO && (moment.kind != MOMENT_TIME || moment.time > clock_wall()))
        return result;
    request->error.text[0] = 0;
    *since = view_of(&feed->reader, feed->target.line, 0);
    return 1;
}

const char *effect_name(enum effect effect)
{
    static const char *const names[] = {
        [EFFECT_ADDED] = "added",   [EFFECT_CHANGED] = "changed", [EFFECT_RENAMED] = "renamed",
        [EFFECT_LINKED] = "linked", [EFFECT_REMOVED] = "removed",
    };
    return names[effect];
}

const char *type_name(uint32_t mode)
{
    switch (mode & S_IFMT) {
    case S_IFREG:
        return "file";
    case S_IFDIR:
        return "directory";
    case S_IFLNK:
        return "symlink";
    case S_IFIFO:
        return "fifo";
    case S_IFSOCK:
        return "socket";
    default:
        return "device";
    }
}

int json_set_path(json_t *object, const char *key, struct slice path)
{
    return json_set_bytes(object, key, path.size ? path : slice_text("."));
}

const struct feature feature_find = {
    .requests = (const struct request_type[]){{"log", serve_log}, {"diff", serve_diff}, {0}},
};
