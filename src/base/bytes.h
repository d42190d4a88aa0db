/*
 * Byte strings, and the one encoder and one bounds-checked decoder that all stored bytes go
 * through. Both fail stickily: do a series of calls, then check once.
 */
#pragma once

#include <endian.h>
#include <errno.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include "base/cleanup.h"

#define KIB ((size_t)1 << 10)
#define MIB ((size_t)1 << 20)

static inline uint64_t min_u64(uint64_t a, uint64_t b)
{
    return a < b ? a : b;
}

static inline uint64_t max_u64(uint64_t a, uint64_t b)
{
    return a > b ? a : b;
}

/* For qsort: negative, zero or positive. */
static inline int compare_u64(uint64_t a, uint64_t b)
{
    return (a > b) - (a < b);
}

/* For sorting and searching an array of uint64_t. */
static inline int compare_numbers(const void *a, const void *b)
{
    return compare_u64(*(const uint64_t *)a, *(const uint64_t *)b);
}

/* Borrowed bytes. */
struct slice {
    const uint8_t *data;
    size_t size;
};

static inline struct slice slice_of(const void *data, size_t size)
{
    return (struct slice){data, size};
}

static inline struct slice slice_text(const char *text)
{
    return slice_of(text, strlen(text));
}

/* What follows the first `count` bytes. */
static inline struct slice slice_after(struct slice slice, size_t count)
{
    return count ? slice_of(slice.data + count, slice.size - count) : slice;
}

static inline int slice_compare(struct slice a, struct slice b)
{
    size_t common = min_u64(a.size, b.size);
    int order = common ? memcmp(a.data, b.data, common) : 0;
    return order ? order : compare_u64(a.size, b.size);
}

static inline bool slice_starts(struct slice slice, struct slice prefix)
{
    return slice.size >= prefix.size &&
           (prefix.size == 0 || memcmp(slice.data, prefix.data, prefix.size) == 0);
}

static inline bool slice_equal(struct slice a, struct slice b)
{
    return a.size == b.size && slice_starts(a, b);
}

static inline bool slice_is(struct slice slice, const char *text)
{
    return slice_equal(slice, slice_text(text));
}

/* Copies the bytes to `target`; unlike memcpy it takes an empty slice with no address. */
static inline void slice_copy(void *target, struct slice slice)
{
    if (slice.size)
        memcpy(target, slice.data, slice.size);
}

static inline uint64_t load_u64(const uint8_t *bytes)
{
    uint64_t value;
    memcpy(&value, bytes, sizeof value);
    return le64toh(value);
}

static inline void store_u64(uint8_t *bytes, uint64_t value)
{
    value = htole64(value);
    memcpy(bytes, &value, sizeof value);
}

/* Owned, growing bytes. All zeroes is an empty buffer. */
struct buffer {
    uint8_t *data;
    size_t size;
    size_t capacity;
    bool failed; /* an allocation failed, and bytes are missing */
};

#define AUTO_BUFFER CLEANUP(buffer_free) struct buffer

void buffer_free(struct buffer *buffer);
bool buffer_grow(struct buffer *buffer, size_t extra);

static inline void buffer_clear(struct buffer *buffer)
{
    buffer->size = 0;
    buffer->failed = false;
}

static inline int buffer_status(const struct buffer *buffer)
{
    return buffer->failed ? -ENOMEM : 0;
}

static inline struct slice buffer_slice(const struct buffer *buffer)
{
    return slice_of(buffer->data, buffer->size);
}

/* Appends `size` bytes for the caller to fill. NULL if memory ran out. */
static inline uint8_t *buffer_extend(struct buffer *buffer, size_t size)
{
    if ((!buffer->data || size > buffer->capacity - buffer->size) && !buffer_grow(buffer, size))
        return NULL;
    buffer->size += size;
    return buffer->data + buffer->size - size;
}

static inline void put_bytes(struct buffer *buffer, struct slice bytes)
{
    uint8_t *target = buffer_extend(buffer, bytes.size);
    if (target)
        slice_copy(target, bytes);
}

static inline void put_u8(struct buffer *buffer, uint8_t value)
{
    put_bytes(buffer, slice_of(&value, 1));
}

/* Replaces the content. */
int buffer_set(struct buffer *buffer, struct slice bytes);

/* The content as a C string, valid until the next change; "" if memory ran out. */
const char *buffer_text(struct buffer *buffer);

void put_u32(struct buffer *buffer, uint32_t value);
void put_u64(struct buffer *buffer, uint64_t value);
void put_varint(struct buffer *buffer, uint64_t value);     /* LEB128 */
void put_signed(struct buffer *buffer, int64_t value);      /* zigzag, then LEB128 */
void put_string(struct buffer *buffer, struct slice bytes); /* a varint length, then the bytes */
void put_format(struct buffer *buffer, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* After a read past the end or out of range, `failed` is set and every read gives zero. */
struct decoder {
    struct slice rest;
    bool failed;
};

static inline struct decoder decoder_of(struct slice bytes)
{
    return (struct decoder){.rest = bytes};
}

static inline int decoder_status(const struct decoder *decoder)
{
    return decoder->failed ? -EBADMSG : 0;
}

static inline void decoder_require(struct decoder *decoder, bool condition)
{
    if (!condition)
        *decoder = (struct decoder){.failed = true};
}

static inline struct slice get_bytes(struct decoder *decoder, uint64_t size)
{
    if (size > decoder->rest.size) {
        decoder_require(decoder, false);
        return slice_of(NULL, 0);
    }
    struct slice bytes = slice_of(decoder->rest.data, size);
    decoder->rest = slice_after(decoder->rest, size);
    return bytes;
}

static inline uint8_t get_u8(struct decoder *decoder)
{
    struct slice byte = get_bytes(decoder, 1);
    return byte.size ? byte.data[0] : 0;
}

uint64_t get_long_varint(struct decoder *decoder);

static inline uint64_t get_varint(struct decoder *decoder)
{
    if (decoder->rest.size && decoder->rest.data[0] < 0x80)
        return get_u8(decoder);
    return get_long_varint(decoder);
}

static inline struct slice get_string(struct decoder *decoder)
{
    return get_bytes(decoder, get_varint(decoder));
}

uint32_t get_u32(struct decoder *decoder);
uint64_t get_u64(struct decoder *decoder);
uint64_t get_at_most(struct decoder *decoder, uint64_t limit); /* a varint */
uint32_t get_varint32(struct decoder *decoder);
int64_t get_signed(struct decoder *decoder);
