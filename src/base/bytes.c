#include "base/bytes.h"

#include <stdarg.h>
#include <stdio.h>

void buffer_free(struct buffer *buffer)
{
    free(buffer->data);
    *buffer = (struct buffer){0};
}

bool buffer_grow(struct buffer *buffer, size_t extra)
{
    size_t capacity = max_u64(max_u64(buffer->size + extra, 2 * buffer->capacity), 256);
    uint8_t *data = extra < SIZE_MAX / 4 ? realloc(buffer->data, capacity) : NULL;
    if (!data) {
        buffer->failed = true;
        return false;
    }
    buffer->data = data;
    buffer->capacity = capacity;
    return true;
}

int buffer_set(struct buffer *buffer, struct slice bytes)
{
    buffer_clear(buffer);
    put_bytes(buffer, bytes);
    return buffer_status(buffer);
}

const char *buffer_text(struct buffer *buffer)
{
    /* Text that is already terminated is only read, so threads can share it. */
    if (!buffer->failed && buffer->size < buffer->capacity && buffer->data[buffer->size] == 0)
        return (const char *)buffer->data;
    uint8_t *end = buffer_extend(buffer, 1);
    if (!end)
        return "";
    *end = 0;
    buffer->size--;
    return (const char *)buffer->data;
}

void put_u32(struct buffer *buffer, uint32_t value)
{
    value = htole32(value);
    put_bytes(buffer, slice_of(&value, sizeof value));
}

void put_u64(struct buffer *buffer, uint64_t value)
{
    value = htole64(value);
    put_bytes(buffer, slice_of(&value, sizeof value));
}

void put_varint(struct buffer *buffer, uint64_t value)
{
    enum {
        LONGEST = 10
    };
    uint8_t *target = buffer_extend(buffer, LONGEST);
    if (!target)
        return;
    size_t used = 0;
    for (; value >= 0x80; value >>= 7)
        target[used++] = (uint8_t)(value | 0x80);
    target[used++] = (uint8_t)value;
    buffer->size -= LONGEST - used;
}

void put_signed(struct buffer *buffer, int64_t value)
{
    uint64_t doubled = (uint64_t)value << 1;
    put_varint(buffer, value < 0 ? ~doubled : doubled);
}

void put_string(struct buffer *buffer, struct slice bytes)
{
    put_varint(buffer, bytes.size);
    put_bytes(buffer, bytes);
}

void put_format(struct buffer *buffer, const char *format, ...)
{
    char *text = NULL;
    va_list arguments;
    va_start(arguments, format);
    int length = vasprintf(&text, format, arguments);
    va_end(arguments);
    if (length < 0) {
        buffer->failed = true;
        return;
    }
    put_bytes(buffer, slice_of(text, (size_t)length));
    free(text);
}

uint32_t get_u32(struct decoder *decoder)
{
    uint32_t value = 0;
    slice_copy(&value, get_bytes(decoder, sizeof value));
    return le32toh(value);
}

uint64_t get_u64(struct decoder *decoder)
{
    uint64_t value = 0;
    slice_copy(&value, get_bytes(decoder, sizeof value));
    return le64toh(value);
}

uint64_t get_long_varint(struct decoder *decoder)
{
    uint64_t value = 0;
    for (size_t i = 0; i < decoder->rest.size; i++) {
        uint64_t byte = decoder->rest.data[i];
        if (i == 9 && byte > 1)
            break;
        value |= (byte & 0x7f) << (7 * i);
        if (byte < 0x80) {
            decoder->rest = slice_after(decoder->rest, i + 1);
            return value;
        }
    }
    decoder_require(decoder, false);
    return 0;
}

uint64_t get_at_most(struct decoder *decoder, uint64_t limit)
{
    uint64_t value = get_varint(decoder);
    decoder_require(decoder, value <= limit);
    return value <= limit ? value : 0;
}

uint32_t get_varint32(struct decoder *decoder)
{
    return (uint32_t)get_at_most(decoder, UINT32_MAX);
}

int64_t get_signed(struct decoder *decoder)
{
    uint64_t value = get_varint(decoder);
    return (int64_t)(value & 1 ? ~(value >> 1) : value >> 1);
}
