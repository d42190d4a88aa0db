/* The browser's copy of the log. */
#include <xxhash.h>

#include "base/clock.h"
#include "cli/browse/browser.h"
#include "volume/path.h"

uint64_t path_hash(struct slice path)
{
    return XXH3_64bits(path.data, path.size) | 1;
}

void history_free(struct history *history)
{
    free(history->events.items);
    free(history->snapshots.items);
    buffer_free(&history->texts);
    map_free(&history->touched);
    *history = (struct history){0};
}

const char *event_path(const struct history *history, const struct event *event)
{
    return text_at(&history->texts, event->words);
}

const char *event_text(const struct history *history, const struct event *event)
{
    const char *path = event_path(history, event);
    return path + strlen(path) + 1;
}

struct loading {
    struct browser *browser;
    struct user_cache users;
    struct buffer path;
};

/* The path under `key`, from the top directory; empty if it is not below that. */
static struct slice read_path(struct loading *loading, const json_t *row, const char *key)
{
    struct slice prefix = buffer_slice(&loading->browser->prefix);
    buffer_clear(&loading->path);
    put_field(&loading->path, row, key);
    struct slice path = buffer_slice(&loading->path);
    if (!path_within(path, prefix) || path.size == prefix.size || slice_is(path, "."))
        return slice_of(NULL, 0);
    return slice_after(path, prefix.size + (prefix.size > 0));
}

static int touch(struct history *history, struct slice path, uint64_t moment)
{
    for (; path.size && !map_find(&history->touched, path_hash(path)); path = path_parent(path))
        TRY(map_put_number(&history->touched, path_hash(path), moment));
    return 0;
}

static int add_event(void *context, json_t *row)
{
    struct loading *loading = context;
    struct history *history = &loading->browser->history;
    struct buffer *texts = &history->texts;
    bool removal = field_is(row, "effect", "removed");
    struct event event = {row_moment(row) - removal, json_get_number(row, "time_ns"),
                          .words = texts->size};
    TRY(touch(history, read_path(loading, row, "from"), row_moment(row)));
    struct slice path = read_path(loading, row, "path");
    TRY(touch(history, path, row_moment(row)));

    put_bytes(texts, path);
    put_u8(texts, 0);
    put_format(texts, "%s", removal ? "just before " : "");
    put_field(texts, row, "op");
    put_u8(texts, ' ');
    put_bytes(texts, path.size ? path : buffer_slice(&loading->path));
    put_format(texts, " by ");
    put_field(texts, row, "program");
    put_format(texts, " (");
    put_user(texts, &loading->users, (uid_t)json_get_number(row, "uid"));
    put_bytes(texts, slice_of(")", 2));
    TRY(buffer_status(texts));
    history->earliest = event.time < history->earliest ? event.time : history->earliest;
    history->latest = event.time > history->latest ? event.time : history->latest;
    return array_push(&history->events, event);
}

static int add_snapshot(void *context, json_t *row)
{
    struct history *history = context;
    TRY(array_push(&history->snapshots, (struct landmark){row_moment(row), history->texts.size}));
    put_field(&history->texts, row, json_object_get(row, "name") ? "name" : "snapshot");
    put_u8(&history->texts, 0);
    return buffer_status(&history->texts);
}

int history_load(struct browser *browser)
{
    struct history *history = &browser->history;
    history_free(history);
    browser->event = 0;
    history->earliest = INT64_MAX;
    history->latest = INT64_MIN;
    put_bytes(&history->texts, slice_of("\0now", sizeof "\0now"));
    TRY(array_push(&history->events, (struct event){.moment = PRESENT}));

    AUTO_JSON *log = json_pack("{s:s}", "command", "log");
    struct loading loading = {.browser = browser};
    int result = request_each(browser->call, browser->subject, log, add_event, &loading, NULL);
    buffer_free(&loading.path);
    TRY(result);
    if (history->events.count == 1)
        history->earliest = history->latest = clock_wall();
    history->events.items[0].time = history->latest;
    AUTO_JSON *list = json_pack("{s:s}", "command", "snapshots");
    return request_each(browser->call, buffer_text(&browser->top), list, add_snapshot, history,
                        NULL);
}

size_t history_find(const struct history *history, uint64_t moment)
{
    size_t low = 1;
    for (size_t high = history->events.count - 1; low < high;) {
        size_t middle = low + (high - low) / 2;
        if (history->events.items[middle].moment <= moment)
            high = middle;
        else
            low = middle + 1;
    }
    return min_u64(low, history->events.count - 1);
}

static int mark_version(void *context, json_t *row)
{
    struct loading *loading = context;
    struct history *history = &loading->browser->history;
    struct slice path = read_path(loading, row, "path");
    for (size_t i = history_find(history, row_moment(row)); i < history->events.count; i++) {
        struct event *event = &history->events.items[i];
        if (event->moment + 1 < row_moment(row))
            break;
        event->found |=
            event->moment == row_moment(row) && slice_is(path, event_path(history, event));
    }
    return 0;
}

static size_t count_found(const struct history *history)
{
    size_t count = 0;
    for (size_t i = 0; i < history->events.count; i++)
        count += history->events.items[i].found;
    return count;
}

int history_search(struct browser *browser, const char *text, size_t *count, bool *by_name)
{
    struct history *history = &browser->history;
    AUTO_MAP seen = {0}; /* a name is found once, at its newest */
    for (size_t i = 0; i < history->events.count; i++) {
        struct event *event = &history->events.items[i];
        const char *path = event_path(history, event);
        const char *name = strchr(text, '/') ? path : basename(path);
        event->found = strcasestr(name, text) && !map_find(&seen, path_hash(slice_text(path)));
        TRY(event->found ? map_put_number(&seen, path_hash(slice_text(path)), 1) : 0);
    }
    *by_name = seen.count > 0;
    int result = 0;
    if (!*by_name) {
        AUTO_JSON *request = json_pack("{s:s}", "command", "log");
        TRY(json_set_bytes(request, "grep", slice_text(text)));
        struct loading loading = {.browser = browser};
        result =
            request_each(browser->call, browser->subject, request, mark_version, &loading, NULL);
        buffer_free(&loading.path);
    }
    *count = count_found(history);
    return result;
}
