/*
 * Names in JSON. A name that is valid UTF-8 is a plain string. Any other is given twice: KEY with
 * U+FFFD for each bad byte, for people, and KEY_base64 with the exact bytes, for programs.
 */
#pragma once

#include <jansson.h>

#include "base/bytes.h"

#define AUTO_JSON json_auto_t

int json_set_bytes(json_t *object, const char *key, struct slice bytes);

/* Replaces the content of `bytes`. -ENOENT if the key is absent, -EINVAL if it is no such name. */
int json_get_bytes(const json_t *object, const char *key, struct buffer *bytes);

/* These give NULL, 0 and false for a key that is absent or of another type. */
const char *json_get_text(const json_t *object, const char *key);
int64_t json_get_number(const json_t *object, const char *key);
bool json_get_flag(const json_t *object, const char *key);

int json_set_text(json_t *object, const char *key, const char *text);
int json_set_number(json_t *object, const char *key, int64_t number);
int json_set_flag(json_t *object, const char *key, bool flag);

/* Appends `value` as one line of ASCII with its newline. */
int put_json_line(struct buffer *buffer, const json_t *value);
