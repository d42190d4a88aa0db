#include "base/json.h"

#include <sodium.h>
#include <stdio.h>

#include "base/text.h"

#define KEY_SIZE 64
#define BASE64 sodium_base64_VARIANT_ORIGINAL

static int set(json_t *object, const char *key, json_t *value)
{
    return json_object_set_new_nocheck(object, key, value) == 0 ? 0 : -ENOMEM;
}

static json_t *string_of(struct slice bytes)
{
    return json_stringn_nocheck(bytes.size ? (const char *)bytes.data : "", bytes.size);
}

static void put_lossy(struct buffer *buffer, struct slice bytes)
{
    while (bytes.size) {
        uint32_t character = 0;
        size_t length = text_decode(bytes, &character);
        put_bytes(buffer, length ? slice_of(bytes.data, length) : slice_text("\xef\xbf\xbd"));
        bytes = slice_after(bytes, length ? length : 1);
    }
}

int json_set_bytes(json_t *object, const char *key, struct slice bytes)
{
    if (text_is_utf8(bytes))
        return set(object, key, string_of(bytes));

    AUTO_BUFFER lossy = {0};
    put_lossy(&lossy, bytes);
    TRY(buffer_status(&lossy));
    TRY(set(object, key, string_of(buffer_slice(&lossy))));

    size_t size = sodium_base64_encoded_len(bytes.size, BASE64);
    AUTO_FREE char *encoded = malloc(size);
    if (!encoded)
        return -ENOMEM;
    sodium_bin2base64(encoded, size, bytes.data, bytes.size, BASE64);
    char exact_key[KEY_SIZE];
    snprintf(exact_key, sizeof exact_key, "%s_base64", key);
    return set(object, exact_key, json_string(encoded));
}

int json_get_bytes(const json_t *object, const char *key, struct buffer *bytes)
{
    char exact_key[KEY_SIZE];
    snprintf(exact_key, sizeof exact_key, "%s_base64", key);
    const json_t *exact = json_object_get(object, exact_key);
    const json_t *value = exact ? exact : json_object_get(object, key);
    if (!json_is_string(value))
        return value ? -EINVAL : -ENOENT;

    const char *text = json_string_value(value);
    size_t length = json_string_length(value);
    TRY(buffer_set(bytes, slice_of(text, length)));
    if (exact &&
        sodium_base642bin(bytes->data, length, text, length, NULL, &bytes->size, NULL, BASE64) != 0)
        return -EINVAL;
    return 0;
}

const char *json_get_text(const json_t *object, const char *key)
{
    return json_string_value(json_object_get(object, key));
}

int64_t json_get_number(const json_t *object, const char *key)
{
    return json_integer_value(json_object_get(object, key));
}

bool json_get_flag(const json_t *object, const char *key)
{
    const json_t *value = json_object_get(object, key);
    return json_is_true(value);
}

int json_set_text(json_t *object, const char *key, const char *text)
{
    return json_set_bytes(object, key, slice_text(text));
}

int json_set_number(json_t *object, const char *key, int64_t number)
{
    return set(object, key, json_integer(number));
}

int json_set_flag(json_t *object, const char *key, bool flag)
{
    return set(object, key, json_boolean(flag));
}

static int append(const char *text, size_t size, void *buffer)
{
    put_bytes(buffer, slice_of(text, size));
    return 0;
}

int put_json_line(struct buffer *buffer, const json_t *value)
{
    if (json_dump_callback(value, append, buffer, JSON_COMPACT | JSON_ENSURE_ASCII) != 0)
        return -ENOMEM;
    put_u8(buffer, '\n');
    return buffer_status(buffer);
}
