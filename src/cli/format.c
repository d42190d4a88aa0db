#include "cli/format.h"

#include <inttypes.h>
#include <pwd.h>
#include <stdio.h>

#include "base/clock.h"

void put_field(struct buffer *buffer, const json_t *object, const char *key)
{
    AUTO_BUFFER value = {0};
    if (json_get_bytes(object, key, &value) == 0)
        put_bytes(buffer, buffer_slice(&value));
    buffer->failed |= value.failed;
}

bool field_is(const json_t *object, const char *key, const char *text)
{
    const char *actual = json_get_text(object, key);
    return actual && strcmp(actual, text) == 0;
}

void put_row_path(struct buffer *buffer, const json_t *row, const char *key)
{
    put_field(buffer, row, key);
    if (field_is(row, "type", "directory"))
        put_u8(buffer, '/');
}

uint64_t row_moment(const json_t *row)
{
    const char *text = json_get_text(row, "moment");
    return text && text[0] ? strtoull(text + 1, NULL, 10) : 0;
}

const char *plural(int64_t count)
{
    return count == 1 ? "" : "s";
}

void put_amount_of(struct buffer *buffer, int64_t count, const char *noun)
{
    put_format(buffer, "%" PRId64 " %s%s", count, noun, plural(count));
}

struct slice take_line(struct slice *text)
{
    const uint8_t *end = memchr(text->data, '\n', text->size);
    struct slice line = slice_of(text->data, end ? (size_t)(end - text->data) : text->size);
    *text = slice_after(*text, line.size + (end != NULL));
    return line;
}

void put_size(struct buffer *buffer, int64_t bytes)
{
    if (bytes < 1024) {
        put_format(buffer, "%" PRId64 " B", bytes);
        return;
    }
    const char *prefix = "KMGTPE";
    double amount = (double)bytes / 1024;
    while (amount >= 1023.95) { /* would print as 1024.0 */
        amount /= 1024;
        prefix++;
    }
    put_format(buffer, "%.1f %ciB", amount, *prefix);
}

void put_local_time(struct buffer *buffer, int64_t time)
{
    char text[RFC3339_SIZE];
    clock_rfc3339(time, text);
    const char *clock = text + strlen("2026-12-21T");
    const char *offset = clock + strlen("14:05:09.123456789");
    put_format(buffer, "%.10s %.8s%s", text, clock, offset);
}

void put_user(struct buffer *buffer, struct user_cache *cache, uid_t uid)
{
    if (!cache->name[0] || cache->uid != uid) {
        const struct passwd *user = getpwuid(uid);
        if (user)
            snprintf(cache->name, sizeof cache->name, "%s", user->pw_name);
        else
            snprintf(cache->name, sizeof cache->name, "%u", uid);
        cache->uid = uid;
    }
    put_bytes(buffer, slice_text(cache->name));
}
