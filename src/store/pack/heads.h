/* Making packs of heads. */
#pragma once

#include "store/pack/job.h"

/* All zeroes can be closed. */
struct heads_writer {
    struct job *job;
    struct pack_writer file;
    struct columns *columns;
    struct frame frame;
    size_t frame_bytes;
    uint64_t digest; /* of all that was added */
};

#define AUTO_HEADS_WRITER CLEANUP(heads_close) struct heads_writer

int heads_open(struct heads_writer *writer, struct job *job, struct range range);
void heads_close(struct heads_writer *writer);

/* In order. The record keeps its place and its blob, whatever the size of `body`. */
int heads_add(struct heads_writer *writer, const struct record *record, struct slice body);

/* Keeps the knowledge that records were lost there. */
int heads_add_loss(struct heads_writer *writer, uint64_t from, uint64_t to);

/* Makes the pack durable, reads it back, and puts it on the draft. */
int heads_finish(struct heads_writer *writer);

/* All of that for the heads of whole units, as they are. -EBADMSG if any cannot be read. */
int heads_pack(struct job *job, struct range range);
