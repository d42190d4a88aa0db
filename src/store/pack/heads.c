#include "store/pack/heads.h"

#include <xxhash.h>

#define FRAME_BYTES (256 * KIB)
#define HEAD_WORK 256 /* bytes of data that take as long as one head */

int heads_open(struct heads_writer *writer, struct job *job, struct range range)
{
    *writer = (struct heads_writer){.job = job};
    return job_new_pack(job, PACK_HEADS, range, &writer->file);
}

void heads_close(struct heads_writer *writer)
{
    writer_close(&writer->file);
    columns_free(TAKE(writer->columns));
}

static int end_frame(struct heads_writer *writer)
{
    if (!writer->columns)
        return 0;
    struct slice parts[COLUMN_COUNT + 1];
    TRY(columns_parts(writer->columns, parts));
    TRY(writer_add(&writer->file, FRAME_TABLE, writer->frame, parts, COUNT_OF(parts)));
    columns_free(TAKE(writer->columns));
    return 0;
}

static void add_to_digest(uint64_t *digest, struct head head, struct slice body)
{
    const uint64_t fields[] = {head.position, head.end, head.logged_size, head.data_size};
    *digest = XXH3_64bits_withSeed(fields, sizeof fields, *digest);
    *digest = XXH3_64bits_withSeed(body.data, body.size, *digest);
}

static int add(struct heads_writer *writer, struct head head, struct slice body)
{
    if (writer->frame_bytes + body.size > FRAME_BYTES)
        TRY(end_frame(writer));
    if (!writer->columns) {
        writer->columns = columns_new(head.position);
        writer->frame = (struct frame){.first = head.position};
        writer->frame_bytes = 0;
    }
    TRY(writer->columns ? columns_add(writer->columns, head, body) : -ENOMEM);
    writer->frame.span = head.end - writer->frame.first;
    writer->frame.used++;
    writer->frame_bytes += body.size;
    add_to_digest(&writer->digest, head, body);
    return job_step(writer->job, 0, HEAD_WORK + body.size);
}

static struct head head_of(const struct record *record)
{
    return (struct head){record->position, record_end(record), .logged_size = record->body_size,
                         .data_size = record->data_size};
}

int heads_add(struct heads_writer *writer, const struct record *record, struct slice body)
{
    return add(writer, head_of(record), body);
}

int heads_add_loss(struct heads_writer *writer, uint64_t from, uint64_t to)
{
    to = min_u64(to, writer->file.pack->end);
    return from < to ? add(writer, (struct head){.position = from, .end = to}, slice_of(NULL, 0))
                     : 0;
}

static int digest_record(void *digest, const struct record *record)
{
    add_to_digest(digest, head_of(record), record_body(record));
    return 0;
}

static int digest_loss(void *digest, uint64_t from, uint64_t to, bool lost)
{
    add_to_digest(digest, (struct head){.position = from, .end = to}, slice_of(NULL, 0));
    return 0;
}

int heads_finish(struct heads_writer *writer)
{
    struct pack *pack = writer->file.pack;
    struct shelf *draft = writer->job->draft;
    TRY(end_frame(writer));
    TRY(writer_finish(&writer->file));
    TRY(pack_check_file(pack));
    uint64_t digest = 0;
    TRY(shelf_replay(draft, pack, (struct range){pack->start, pack->end},
                     &(struct replay){digest_record, digest_loss, .context = &digest}));
    return digest == writer->digest ? shelf_put(draft, pack) : -EIO;
}

static int copy_record(void *writer, const struct record *record)
{
    return heads_add(writer, record, record_body(record));
}

static int copy_loss(void *context, uint64_t from, uint64_t to, bool lost)
{
    struct heads_writer *writer = context;
    TRY(job_meet_damage(writer->job, from, to, lost));
    return lost ? heads_add_loss(writer, from, to) : 0;
}

int heads_pack(struct job *job, struct range range)
{
    AUTO_HEADS_WRITER writer;
    TRY(heads_open(&writer, job, range));
    TRY(log_replay_range(job->log, job->shelf, range,
                         &(struct replay){copy_record, copy_loss, .context = &writer}));
    return heads_finish(&writer);
}
