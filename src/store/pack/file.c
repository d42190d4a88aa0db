#include "store/pack/file.h"

#include <inttypes.h>
#include <stdio.h>
#include <xxhash.h>

#include "base/error.h"

#define DIRECTORY_LIMIT (64 * MIB)
#define HEADS_FRAME_LIMIT (2 * RECORD_BODY_LIMIT - 1)
#define DATA_FRAME_LIMIT MIB
#define ZSTD_BEST_RATIO 32768 /* four bytes stand for at most one block of 128 KiB */

static const char *const suffixes[PACK_KINDS] = {"heads", "data"};
static const char *const magics[PACK_KINDS] = {"yorehead", "yoredata"};

struct pack *pack_new(const struct pack *model)
{
    struct pack *pack = malloc(sizeof *pack);
    if (pack)
        *pack = (struct pack){model->kind, model->start, model->end,  model->serial,
                              model->size, model->io,    model->salt, .held = -1};
    return pack;
}

void directory_free(struct directory *directory)
{
    for (size_t kind = 0; directory && kind < FRAME_KINDS; kind++)
        free(directory->of[kind].items);
    free(directory);
}

void pack_free(struct pack *pack)
{
    if (!pack)
        return;
    if (pack->held >= 0)
        pack->io->close(pack->io, pack->held);
    directory_free(pack->directory);
    free(pack);
}

void pack_path(const struct pack *pack, char path[PACK_PATH_SIZE])
{
    snprintf(path, PACK_PATH_SIZE, PACK_FOLDER "/%016" PRIx64 "-%016" PRIx64 "-%" PRIx64 ".%s",
             pack->start, pack->end, pack->serial, suffixes[pack->kind]);
}

/* Takes the fields from where they would be; the name is good if it is what they give again. */
bool pack_parse_name(const char *name, struct pack *pack)
{
    char *rest = NULL;
    pack->start = strtoull(name, &rest, 16);
    pack->end = strtoull(rest + (*rest == '-'), &rest, 16);
    pack->serial = strtoull(rest + (*rest == '-'), &rest, 16);
    pack->kind = strcmp(rest, ".data") == 0 ? PACK_DATA : PACK_HEADS;
    char path[PACK_PATH_SIZE];
    pack_path(pack, path);
    return strcmp(path + sizeof PACK_FOLDER, name) == 0 && pack->start < pack->end &&
           pack->end <= INT64_MAX && pack->serial > 0 && pack->serial < SERIAL_LIMIT;
}

int pack_remove(struct pack *pack)
{
    char path[PACK_PATH_SIZE];
    pack_path(pack, path);
    int file = pack->io->open(pack->io, path, IO_READ);
    if (file < 0)
        return or_absent(file);
    pack->held = file;
    return pack->io->remove(pack->io, path);
}

/* Opening costs little beside reading a frame, and spares a store of many packs their descriptors.
 */
static int read_at(struct pack *pack, uint64_t offset, size_t size, struct buffer *bytes)
{
    buffer_clear(bytes);
    if (!buffer_extend(bytes, size))
        return -ENOMEM;
    char path[PACK_PATH_SIZE];
    pack_path(pack, path);
    struct io *io = pack->io;
    int opened = io->open(io, path, IO_READ);
    int file = opened < 0 && pack->held >= 0 ? pack->held : opened;
    int result = file < 0 ? file : io->read(io, file, offset, bytes->data, size);
    if (opened >= 0)
        io->close(io, opened);
    return result == -ENOENT || result == -ENODATA ? -EIO : result;
}

uint64_t pack_sum(const struct pack *pack, struct slice bytes)
{
    return XXH3_64bits_withSeed(bytes.data, bytes.size, pack->salt);
}

struct header {
    uint64_t offset; /* of the first directory */
    uint64_t size;
    uint64_t sum;
};

static void put_header(struct buffer *buffer, const struct pack *pack, struct header header)
{
    size_t start = buffer->size;
    put_bytes(buffer, slice_text(magics[pack->kind]));
    const uint64_t fields[] = {pack->start,   pack->end,   pack->serial, pack->size,
                               header.offset, header.size, header.sum};
    for (size_t i = 0; i < COUNT_OF(fields); i++)
        put_u64(buffer, fields[i]);
    put_u64(buffer, pack_sum(pack, slice_after(buffer_slice(buffer), start)));
}

void put_pack_header(struct buffer *buffer, const struct pack *pack, uint64_t directory_offset,
                     struct slice directory)
{
    put_header(buffer, pack,
               (struct header){directory_offset, directory.size, pack_sum(pack, directory)});
}

static int read_header(struct pack *pack, size_t copy, struct header *header)
{
    AUTO_BUFFER found = {0};
    AUTO_BUFFER expected = {0};
    if (pack->size < 2 * PACK_HEADER_SIZE)
        return -EIO;
    TRY(read_at(pack, copy ? pack->size - PACK_HEADER_SIZE : 0, PACK_HEADER_SIZE, &found));
    struct decoder decoder = decoder_of(slice_after(buffer_slice(&found), 5 * sizeof(uint64_t)));
    header->offset = get_u64(&decoder);
    header->size = get_u64(&decoder);
    header->sum = get_u64(&decoder);
    put_header(&expected, pack, *header);
    TRY(buffer_status(&expected));
    bool good = slice_equal(buffer_slice(&found), buffer_slice(&expected)) &&
                header->size <= min_u64(DIRECTORY_LIMIT, pack->size - 2 * PACK_HEADER_SIZE) &&
                header->offset <= pack->size - header->size;
    return good ? 0 : -EIO;
}

static int read_directory_bytes(struct pack *pack, size_t copy, struct header header,
                                struct buffer *bytes)
{
    uint64_t offset = copy ? pack->size - PACK_HEADER_SIZE - header.size : header.offset;
    TRY(read_at(pack, offset, header.size, bytes));
    return pack_sum(pack, buffer_slice(bytes)) == header.sum ? 0 : -EIO;
}

void put_directory(struct buffer *buffer, const struct directory *directory)
{
    for (size_t kind = 0; kind < FRAME_KINDS; kind++) {
        const struct frames *frames = &directory->of[kind];
        struct frame before = {0};
        put_varint(buffer, frames->count);
        for (size_t i = 0; i < frames->count; i++) {
            const struct frame *frame = &frames->items[i];
            put_varint(buffer, frame->first - (before.first + before.span));
            put_varint(buffer, frame->span);
            put_varint(buffer, frame->offset - (before.offset + before.stored));
            put_varint(buffer, frame->size);
            put_varint(buffer, frame->size - frame->stored);
            put_varint(buffer, frame->size - frame->used);
            put_u64(buffer, frame->sum);
            before = *frame;
        }
    }
}

static struct frame get_frame(struct decoder *decoder, const struct pack *pack,
                              enum frame_kind kind, struct frame before)
{
    struct frame frame = {before.first + before.span, .offset = before.offset + before.stored};
    frame.first += get_at_most(decoder, pack->end - frame.first);
    frame.span = get_at_most(decoder, pack->end - frame.first);
    frame.offset += get_at_most(decoder, pack->size - frame.offset);
    frame.size = (uint32_t)get_at_most(decoder, pack->kind == PACK_HEADS ? HEADS_FRAME_LIMIT
                                                                         : DATA_FRAME_LIMIT);
    frame.stored = frame.size - (uint32_t)get_at_most(decoder, frame.size);
    frame.used = frame.size - (uint32_t)get_at_most(decoder, frame.size);
    frame.sum = get_u64(decoder);
    decoder_require(decoder, frame.stored > 0 && frame.stored <= pack->size - frame.offset &&
                                 frame.size / ZSTD_BEST_RATIO <= frame.stored);
    if (kind <= FRAME_LITERALS)
        decoder_require(decoder, frame.first >= pack->start && frame.span > 0);
    if (kind == FRAME_LITERALS)
        decoder_require(decoder, frame.span == frame.size && frame.size <= LITERAL_FRAME_SIZE);
    return frame;
}

static int decode_directory(const struct pack *pack, struct slice bytes,
                            struct directory *directory)
{
    struct decoder decoder = decoder_of(bytes);
    for (enum frame_kind kind = 0; kind < FRAME_KINDS; kind++) {
        struct frame frame = {0};
        for (uint64_t left = get_at_most(&decoder, FRAME_COUNT_LIMIT); left && !decoder.failed;
             left--) {
            frame = get_frame(&decoder, pack, kind, frame);
            TRY(array_push(&directory->of[kind], frame));
        }
    }
    return decoder.failed || decoder.rest.size ? -EIO : 0;
}

static int load_directory(struct pack *pack, struct directory *directory)
{
    struct header header;
    AUTO_BUFFER bytes = {0};
    int result = read_header(pack, 0, &header);
    TRY(result == -EIO ? read_header(pack, 1, &header) : result);
    result = read_directory_bytes(pack, 0, header, &bytes);
    TRY(result == -EIO ? read_directory_bytes(pack, 1, header, &bytes) : result);
    return decode_directory(pack, buffer_slice(&bytes), directory);
}

int pack_directory(struct pack *pack, const struct directory **directory)
{
    *directory = pack->directory;
    if (*directory)
        return 0;
    struct directory *loaded = calloc(1, sizeof *loaded);
    struct directory *none = NULL;
    int result = loaded ? load_directory(pack, loaded) : -ENOMEM;
    if (result < 0 || !atomic_compare_exchange_strong(&pack->directory, &none, loaded))
        directory_free(loaded);
    *directory = pack->directory;
    return result;
}

size_t frames_seek(const struct frames *frames, uint64_t position)
{
    return FIRST_WHERE(i, frames->count, frames->items[i].first + frames->items[i].span > position);
}

int pack_read_stored(struct pack *pack, const struct frame *frame, struct buffer *stored)
{
    TRY(read_at(pack, frame->offset, frame->stored, stored));
    return pack_sum(pack, buffer_slice(stored)) == frame->sum ? 0 : -EIO;
}

int pack_check_file(struct pack *pack)
{
    AUTO_BUFFER bytes = {0};
    for (size_t copy = 0; copy < 2; copy++) {
        struct header header;
        TRY(read_header(pack, copy, &header));
        TRY(read_directory_bytes(pack, copy, header, &bytes));
    }
    const struct directory *directory = NULL;
    TRY(pack_directory(pack, &directory));
    for (size_t kind = 0; kind < FRAME_KINDS; kind++) {
        for (size_t i = 0; kind != FRAME_LITERALS && i < directory->of[kind].count; i++)
            TRY(pack_read_stored(pack, &directory->of[kind].items[i], &bytes));
    }
    return 0;
}

int parity_add(struct buffer *parity, struct slice bytes)
{
    size_t common = min_u64(parity->size, bytes.size);
    for (size_t i = 0; i < common; i++)
        parity->data[i] ^= bytes.data[i];
    put_bytes(parity, slice_after(bytes, common));
    return buffer_status(parity);
}

static int rebuild_table(struct pack *pack, const struct directory *directory, size_t index,
                         struct buffer *stored)
{
    const struct frames *tables = &directory->of[FRAME_TABLE];
    const struct frames *parities = &directory->of[FRAME_PARITY];
    size_t group = parity_group(index);
    if (group >= parities->count)
        return -EIO;
    TRY(pack_read_stored(pack, &parities->items[group], stored));
    AUTO_BUFFER other = {0};
    for (size_t i = index - index % PARITY_WINDOW + index % 2;
         i < tables->count && parity_group(i) == group; i += 2) {
        if (i == index)
            continue;
        TRY(pack_read_stored(pack, &tables->items[i], &other));
        TRY(parity_add(stored, buffer_slice(&other)));
    }
    const struct frame *frame = &tables->items[index];
    if (stored->size < frame->stored)
        return -EIO;
    stored->size = frame->stored;
    return pack_sum(pack, buffer_slice(stored)) == frame->sum ? 0 : -EIO;
}

void decompressor_free(struct decompressor *decompressor)
{
    ZSTD_freeDCtx(TAKE(decompressor->context));
    buffer_free(&decompressor->stored);
}

static int decompress(struct decompressor *decompressor, size_t size, struct buffer *content)
{
    if (!decompressor->context)
        decompressor->context = ZSTD_createDCtx();
    buffer_clear(content);
    if (!decompressor->context || !buffer_extend(content, size))
        return -ENOMEM;
    size_t result = ZSTD_decompressDCtx(decompressor->context, content->data, size,
                                        decompressor->stored.data, decompressor->stored.size);
    return result == size ? 0 : -EIO;
}

int pack_read_frame_with(struct pack *pack, enum frame_kind kind, size_t index,
                         struct decompressor *decompressor, struct buffer *content)
{
    const struct directory *directory = NULL;
    TRY(pack_directory(pack, &directory));
    const struct frame *frame = &directory->of[kind].items[index];
    bool compressed = frame->stored < frame->size;
    struct buffer *stored = compressed ? &decompressor->stored : content;
    int result = pack_read_stored(pack, frame, stored);
    if (result == -EIO && kind == FRAME_TABLE)
        result = rebuild_table(pack, directory, index, stored);
    TRY(result);
    return compressed ? decompress(decompressor, frame->size, content) : 0;
}

int pack_read_frame(struct pack *pack, enum frame_kind kind, size_t index, struct buffer *content)
{
    CLEANUP(decompressor_free) struct decompressor decompressor = {0};
    return pack_read_frame_with(pack, kind, index, &decompressor, content);
}
