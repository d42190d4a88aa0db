/* Writing the file of a pack, frame by frame. The frames so far can be read meanwhile. */
#pragma once

#include <zstd.h>

#include "store/pack/file.h"

/* All zeroes can be closed. */
struct pack_writer {
    struct pack *pack; /* borrowed; set while the file is open */
    int file;
    uint64_t offset;
    uint64_t hinted;
    ZSTD_CCtx *compressor;
    struct buffer stored;
    struct ARRAY(struct buffer) parities;
};

int writer_open(struct pack_writer *writer, struct pack *pack);

/* Leaves the file, finished or not, to the pack's owner. */
void writer_close(struct pack_writer *writer);

/*
 * Compresses the parts into one frame, for which the caller sets first, span and used. Large parts
 * get entropy tables of their own, which is what makes columns pay.
 */
int writer_add(struct pack_writer *writer, enum frame_kind kind, struct frame frame,
               const struct slice *parts, size_t count);

/* Replaces `stored` with the bytes that writer_add would write. */
int frame_encode(ZSTD_CCtx *compressor, enum frame_kind kind, const struct slice *parts,
                 size_t count, struct buffer *stored);

/* Takes a frame over as pack_read_stored gave it. */
int writer_add_stored(struct pack_writer *writer, enum frame_kind kind, struct frame frame,
                      struct slice stored);

/* Makes the file durable, but not its name. From then on the pack is read from the file alone. */
int writer_finish(struct pack_writer *writer);
