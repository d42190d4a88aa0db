#include "volume/labels.h"

#include <inttypes.h>

#include "volume/moment.h"

#define SNAPSHOT_PREFIX "snapshot/"
#define NAME_PREFIX "snapshot-name/"
#define CLONE_PREFIX "clone/"

void put_snapshot_time(struct buffer *buffer, int64_t time)
{
    put_format(buffer, "%" PRId64 ".%09" PRId64, time / SECOND, time % SECOND);
}

static int make_key(struct buffer *key, const char *prefix, struct slice name)
{
    buffer_clear(key);
    put_bytes(key, slice_text(prefix));
    put_bytes(key, name);
    return key->size > SETTING_KEY_LIMIT ? -ENAMETOOLONG : buffer_status(key);
}

static int find(struct view view, const char *prefix, struct slice name, struct slice *value)
{
    AUTO_BUFFER key = {0};
    TRY(make_key(&key, prefix, name));
    return view_setting(view, buffer_slice(&key), value);
}

static int state(struct edit *edit, const char *prefix, struct slice name,
                 const struct buffer *value, bool present)
{
    AUTO_BUFFER key = {0};
    TRY(make_key(&key, prefix, name));
    TRY(value->size > VALUE_LIMIT ? -ENAMETOOLONG : buffer_status(value));
    struct slice bytes = buffer_slice(value);
    edit_setting(edit, buffer_slice(&key), present ? &bytes : NULL);
    return 0;
}

static int decode_snapshot(struct slice time, struct slice value, struct snapshot *snapshot)
{
    struct moment moment;
    struct decoder decoder = decoder_of(value);
    decoder_require(&decoder, moment_parse(time, &moment) == 0 && moment.kind == MOMENT_TIME);
    snapshot->time = decoder.failed ? 0 : moment.time;
    snapshot->line = get_varint(&decoder);
    snapshot->moment = get_varint(&decoder);
    snapshot->ino = get_varint(&decoder);
    snapshot->uid = get_varint32(&decoder);
    snapshot->scheduled = get_varint(&decoder);
    snapshot->name = get_string(&decoder);
    snapshot->path = get_string(&decoder);
    return decoder_status(&decoder);
}

static int find_snapshot(struct view view, struct slice time, struct snapshot *snapshot)
{
    struct slice value;
    TRY(find(view, SNAPSHOT_PREFIX, time, &value));
    return decode_snapshot(time, value, snapshot);
}

int snapshot_by_time(struct view view, int64_t time, struct snapshot *snapshot)
{
    AUTO_BUFFER text = {0};
    put_snapshot_time(&text, time);
    TRY(buffer_status(&text));
    return find_snapshot(view, buffer_slice(&text), snapshot);
}

int snapshot_by_name(struct view view, struct slice name, struct snapshot *snapshot)
{
    struct slice time;
    TRY(find(view, NAME_PREFIX, name, &time));
    return find_snapshot(view, time, snapshot);
}

struct visit {
    union {
        snapshot_fn snapshot;
        clone_fn clone;
    };
    void *context;
};

static int visit_snapshot(void *context, struct slice key, struct slice value)
{
    const struct visit *visit = context;
    struct snapshot snapshot;
    TRY(decode_snapshot(slice_after(key, strlen(SNAPSHOT_PREFIX)), value, &snapshot));
    return visit->snapshot(visit->context, &snapshot);
}

int snapshots_each(struct view view, snapshot_fn each, void *context)
{
    return view_settings(view, slice_text(SNAPSHOT_PREFIX), visit_snapshot,
                         &(struct visit){.snapshot = each, .context = context});
}

int edit_snapshot(struct edit *edit, const struct snapshot *snapshot, bool present)
{
    AUTO_BUFFER time = {0};
    AUTO_BUFFER value = {0};
    put_snapshot_time(&time, snapshot->time);
    put_varint(&value, snapshot->line);
    put_varint(&value, snapshot->moment);
    put_varint(&value, snapshot->ino);
    put_varint(&value, snapshot->uid);
    put_varint(&value, snapshot->scheduled);
    put_string(&value, snapshot->name);
    put_string(&value, snapshot->path);
    TRY(buffer_status(&time));
    TRY(state(edit, SNAPSHOT_PREFIX, buffer_slice(&time), &value, present));
    return snapshot->name.size ? state(edit, NAME_PREFIX, snapshot->name, &time, present) : 0;
}

static int decode_clone(struct slice name, struct slice value, struct clone *clone)
{
    struct decoder decoder = decoder_of(value);
    clone->name = name;
    clone->line = get_varint(&decoder);
    clone->uid = get_varint32(&decoder);
    clone->time = get_signed(&decoder);
    clone->merged = get_varint(&decoder);
    clone->merged_into = get_varint(&decoder);
    return decoder_status(&decoder);
}

int clone_by_name(struct view view, struct slice name, struct clone *clone)
{
    struct slice value;
    TRY(find(view, CLONE_PREFIX, name, &value));
    return decode_clone(name, value, clone);
}

static int visit_clone(void *context, struct slice key, struct slice value)
{
    const struct visit *visit = context;
    struct clone clone;
    TRY(decode_clone(slice_after(key, strlen(CLONE_PREFIX)), value, &clone));
    return visit->clone(visit->context, &clone);
}

int clones_each(struct view view, clone_fn each, void *context)
{
    return view_settings(view, slice_text(CLONE_PREFIX), visit_clone,
                         &(struct visit){.clone = each, .context = context});
}

int edit_clone(struct edit *edit, const struct clone *clone, bool present)
{
    AUTO_BUFFER value = {0};
    put_varint(&value, clone->line);
    put_varint(&value, clone->uid);
    put_signed(&value, clone->time);
    put_varint(&value, clone->merged);
    put_varint(&value, clone->merged_into);
    return state(edit, CLONE_PREFIX, clone->name, &value, present);
}

struct search {
    uint64_t line;
    struct buffer *name;
    struct clone *clone;
};

static int match_line(void *context, const struct clone *clone)
{
    const struct search *search = context;
    if (clone->line != search->line)
        return 0;
    TRY(buffer_set(search->name, clone->name));
    *search->clone = *clone;
    search->clone->name = buffer_slice(search->name);
    return 1;
}

int clone_by_line(struct view view, uint64_t line, struct buffer *name, struct clone *clone)
{
    int found = clones_each(view, match_line, &(struct search){line, name, clone});
    TRY(found);
    return found ? 0 : -ENOENT;
}

int line_check(const struct volume *volume, struct reader *reader, uint64_t line,
               const struct caller *caller)
{
    if (line == MAIN_LINE)
        return 0;
    if (volume_is_owner(volume, caller))
        return reader_line(reader, line, &(struct line){0});
    AUTO_BUFFER name = {0};
    struct clone clone = {0};
    TRY(clone_by_line(view_of(reader, MAIN_LINE, PRESENT), line, &name, &clone));
    return clone_admits(volume, &clone, caller) ? 0 : -ENOENT;
}

int snapshot_check(const struct volume *volume, struct reader *reader,
                   const struct snapshot *snapshot, const struct caller *caller)
{
    return snapshot->uid == caller->actor.uid ? 0
                                              : line_check(volume, reader, snapshot->line, caller);
}

bool setting_is_clone(struct slice key)
{
    return slice_starts(key, slice_text(CLONE_PREFIX));
}
