/*
 * The bytes of a sealed object: a header, a sealed table of sizes, then frames that are each
 * compressed and sealed alone. docs/remotes.md gives them. Nothing here does any I/O.
 * Failures are -EBADMSG, -EPROTONOSUPPORT and -ENOMEM.
 */
#pragma once

#include <zstd.h>

#include "sync/remote/sealed.h"

#define FRAMES_HEADER_SIZE 28
#define FRAMES_TAG_SIZE 16

/* The bytes before the first frame, for content of this size. */
size_t frames_start(size_t content_size);

/* The most bytes that such content takes when sealed. */
size_t frames_bound(size_t content_size);

/* One thread's working memory. All zeroes is a new one. */
struct workspace {
    ZSTD_CCtx *compressor;
    ZSTD_DCtx *decompressor;
    struct buffer packed;
    struct buffer plain;
};

void workspace_free(struct workspace *workspace);

/* What every part of an object is bound to. */
struct binding {
    const uint8_t *key; /* of MASTER_SECRET_SIZE bytes */
    const char *name;   /* valid */
};

/* Replaces the content of `object`. `content` has at most SEALED_CONTENT_LIMIT bytes. */
int frames_seal(struct workspace *workspace, struct binding binding, struct slice content,
                struct buffer *object);

/* An object's authenticated table. It is one allocation, for free(). */
struct frame_table {
    uint8_t header[FRAMES_HEADER_SIZE];
    size_t content_size;
    size_t count;
    uint32_t offsets[]; /* of each frame in the object, then of the object's end */
};

/* Reads the table from the first bytes of an object; more may follow it. */
int frames_read_table(struct binding binding, struct slice start, struct frame_table **table);

/* A copy, or NULL. */
struct frame_table *frames_copy_table(const struct frame_table *table);

struct extent {
    size_t offset;
    size_t size;
};

/* The part of the object that holds `wanted`, which must lie within the content. */
struct extent frames_locate(const struct frame_table *table, struct extent wanted);

/* Writes `wanted` to `data`, given exactly that part of the object. */
int frames_open(struct workspace *workspace, struct binding binding,
                const struct frame_table *table, struct slice part, struct extent wanted,
                uint8_t *data);

/* Replaces `content` with that of a whole object; -EFBIG if it has more than `limit` bytes. */
int frames_open_all(struct workspace *workspace, struct binding binding, struct slice object,
                    size_t limit, struct buffer *content);
