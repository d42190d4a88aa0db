/* Values as people read them. Nothing here escapes. */
#pragma once

#include <sys/types.h>

#include "base/json.h"

/* The name or text under `key`, exactly; nothing if it is absent. */
void put_field(struct buffer *buffer, const json_t *object, const char *key);

/* Whether the text under `key` is this one. */
bool field_is(const json_t *object, const char *key, const char *text);

/* The path under `key`, with a slash after it if the row's "type" is a directory. */
void put_row_path(struct buffer *buffer, const json_t *row, const char *key);

/* The number of a row's "moment", or 0. */
uint64_t row_moment(const json_t *row);

/* The ending of a regular noun after that count. */
const char *plural(int64_t count);

/* 1 version, 2 versions */
void put_amount_of(struct buffer *buffer, int64_t count, const char *noun);

/* Takes the first line off `text`, and gives it without its newline. */
struct slice take_line(struct slice *text);

/* 912 B, 1.5 KiB, 20.0 GiB */
void put_size(struct buffer *buffer, int64_t bytes);

/* 2026-12-21 14:05:09+01:00 */
void put_local_time(struct buffer *buffer, int64_t time);

/* Remembers the last user looked up, since listings repeat a few. All zeroes is empty. */
struct user_cache {
    uid_t uid;
    char name[64];
};

/* The user's name, or else the number. */
void put_user(struct buffer *buffer, struct user_cache *cache, uid_t uid);
