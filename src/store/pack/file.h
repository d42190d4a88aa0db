/*
 * One pack: an immutable file of checksummed frames and a directory of them, which stands for the
 * heads or for the data of a range of log positions. docs/format-packs.md gives the bytes.
 *
 * Whatever is missing, damaged or malformed gives -EIO. Any thread may read.
 */
#pragma once

#include <stdatomic.h>
#include <zstd.h>

#include "base/io.h"
#include "store/pack/ranges.h"
#include "store/record.h"

#define PACK_FOLDER "packs"
#define PACK_PATH_SIZE 72
#define PACK_HEADER_SIZE 72
#define SERIAL_LIMIT (UINT64_C(1) << 40)
#define FRAME_COUNT_LIMIT (UINT32_C(1) << 20) /* of one kind in one pack */
#define LITERAL_FRAME_SIZE (128 * KIB)

enum pack_kind {
    PACK_HEADS,
    PACK_DATA,
    PACK_KINDS,
};

enum frame_kind {
    FRAME_TABLE,    /* the heads, or the map of the data; guarded by parity */
    FRAME_LITERALS, /* the distinct bytes of the data */
    FRAME_ANCHORS,  /* hashes of literals, by which later packs find equal content */
    FRAME_FILLER,   /* keeps the two directories out of one block of the disk */
    FRAME_PARITY,
    FRAME_KINDS,
};

struct frame {
    uint64_t first; /* the positions or addresses that it covers */
    uint64_t span;
    uint64_t offset; /* in the file */
    uint64_t sum;
    uint32_t stored; /* it is compressed if this is less than `size` */
    uint32_t size;
    uint32_t used; /* of literals, the bytes that were not erased; of a table, its rows */
};

struct frames ARRAY(struct frame);

struct directory {
    struct frames of[FRAME_KINDS]; /* tables and literals are in order and apart */
};

struct pack {
    enum pack_kind kind;
    uint64_t start;
    uint64_t end;
    uint64_t serial; /* no two packs of a store have the same */
    uint64_t size;   /* of the file */

    struct io *io;
    uint64_t salt;
    struct directory *_Atomic directory; /* read when it is first needed */
    _Atomic int held;                    /* the open file once its name is gone, or else -1 */
};

/* A copy of the fields up to `salt`. NULL if memory ran out. */
struct pack *pack_new(const struct pack *model);
void pack_free(struct pack *pack);
void directory_free(struct directory *directory);

void pack_path(const struct pack *pack, char path[PACK_PATH_SIZE]);

/* Sets the fields up to `serial`. False if it is not the name of a pack. */
bool pack_parse_name(const char *name, struct pack *pack);

/* Removes the file. It can still be read until the pack is freed. */
int pack_remove(struct pack *pack);

int pack_directory(struct pack *pack, const struct directory **directory);

/* Checks the sums of both headers, both directories, and all frames but the literals. */
int pack_check_file(struct pack *pack);

/* The first frame that ends after `position`, or else the count. */
size_t frames_seek(const struct frames *frames, uint64_t position);

/* Replaces `stored` with the bytes of the frame as they are in the file. */
int pack_read_stored(struct pack *pack, const struct frame *frame, struct buffer *stored);

/* Replaces `content` with the frame decompressed. A damaged table is rebuilt from parity. */
int pack_read_frame(struct pack *pack, enum frame_kind kind, size_t index, struct buffer *content);

/* What decompressing needs, worth keeping from frame to frame. All zeroes is ready. */
struct decompressor {
    ZSTD_DCtx *context;
    struct buffer stored;
};

void decompressor_free(struct decompressor *decompressor);

int pack_read_frame_with(struct pack *pack, enum frame_kind kind, size_t index,
                         struct decompressor *decompressor, struct buffer *content);

/* The rest is shared with the writer. */

#define PARITY_WINDOW 16

/* Neighbours are in different groups, so that damage across their border can be mended. */
static inline size_t parity_group(size_t table)
{
    return table / PARITY_WINDOW * 2 + table % 2;
}

/* Exclusive or, after extending `parity` with zeroes if it is shorter. */
int parity_add(struct buffer *parity, struct slice bytes);

uint64_t pack_sum(const struct pack *pack, struct slice bytes);
void put_directory(struct buffer *buffer, const struct directory *directory);
void put_pack_header(struct buffer *buffer, const struct pack *pack, uint64_t directory_offset,
                     struct slice directory);
