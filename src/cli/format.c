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
