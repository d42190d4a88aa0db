#include "store/pack/writer.h"

#define LITERAL_LEVEL 5
#define TABLE_LEVEL 9
#define OWN_TABLES_SIZE 256
#define HINT_STEP (4 * MIB)

/* A pack that is hardly larger than a block of the disk would gain nothing from the filler. */
#define DISK_BLOCK (4 * KIB)
#define FILLER_WORTH (4 * DISK_BLOCK)

int writer_open(struct pack_writer *writer, struct pack *pack)
{
    *writer = (struct pack_writer){.offset = PACK_HEADER_SIZE, .compressor = ZSTD_createCCtx()};
    pack->directory = calloc(1, sizeof(struct directory));
    if (!writer->compressor || !pack->directory)
        return -ENOMEM;
    char path[PACK_PATH_SIZE];
    pack_path(pack, path);
    writer->file = pack->io->open(pack->io, path, IO_CREATE);
    TRY(writer->file);
    writer->pack = pack;
    return pack->io->truncate(pack->io, writer->file, 0);
}

void writer_close(struct pack_writer *writer)
{
    if (writer->pack)
        writer->pack->io->close(writer->pack->io, writer->file);
    ZSTD_freeCCtx(writer->compressor);
    buffer_free(&writer->stored);
    for (size_t i = 0; i < writer->parities.count; i++)
        buffer_free(&writer->parities.items[i]);
    free(writer->parities.items);
    *writer = (struct pack_writer){0};
}

/* Writing behind keeps the last sync short, and with it the wait of a writer's own sync. */
static int append(struct pack_writer *writer, struct slice bytes)
{
    struct io *io = writer->pack->io;
    TRY(io->write(io, writer->file, writer->offset, &bytes, 1));
    writer->offset += bytes.size;
    if (writer->offset - writer->hinted >= HINT_STEP + DISK_BLOCK) {
        io->start_sync(io, writer->file, writer->hinted, HINT_STEP);
        writer->hinted += HINT_STEP;
    }
    return 0;
}

static int list_frame(struct pack_writer *writer, enum frame_kind kind, struct frame frame,
                      uint64_t offset, struct slice stored)
{
    struct directory *directory = writer->pack->directory;
    if (directory->of[kind].count >= FRAME_COUNT_LIMIT)
        return -EFBIG;
    frame.offset = offset;
    frame.stored = (uint32_t)stored.size;
    frame.sum = pack_sum(writer->pack, stored);
    return array_push(&directory->of[kind], frame);
}

int writer_add_stored(struct pack_writer *writer, enum frame_kind kind, struct frame frame,
                      struct slice stored)
{
    if (kind == FRAME_TABLE) {
        const struct directory *directory = writer->pack->directory;
        size_t group = parity_group(directory->of[kind].count);
        if (group == writer->parities.count)
            TRY(array_push(&writer->parities, (struct buffer){0}));
        TRY(parity_add(&writer->parities.items[group], stored));
    }
    TRY(list_frame(writer, kind, frame, writer->offset, stored));
    return append(writer, stored);
}

/* False if the result would not be smaller than `output`. */
static bool compress(ZSTD_CCtx *compressor, const struct slice *parts, size_t count,
                     ZSTD_outBuffer *output)
{
    size_t waiting = 0;
    for (size_t i = 0; i < count; i++) {
        ZSTD_inBuffer input = {parts[i].data, parts[i].size, 0};
        waiting += parts[i].size;
        ZSTD_EndDirective then = i + 1 == count               ? ZSTD_e_end
                                 : waiting >= OWN_TABLES_SIZE ? ZSTD_e_flush
                                                              : ZSTD_e_continue;
        size_t left = ZSTD_compressStream2(compressor, output, &input, then);
        if (ZSTD_isError(left) || input.pos < input.size || (then != ZSTD_e_continue && left))
            return false;
        waiting = then == ZSTD_e_continue ? waiting : 0;
    }
    return output->pos < output->size;
}

static size_t total_size(const struct slice *parts, size_t count)
{
    size_t size = 0;
    for (size_t i = 0; i < count; i++)
        size += parts[i].size;
    return size;
}

int frame_encode(ZSTD_CCtx *compressor, enum frame_kind kind, const struct slice *parts,
                 size_t count, struct buffer *stored)
{
    size_t size = total_size(parts, count);
    if (size > INT32_MAX)
        return -EFBIG;
    buffer_clear(stored);
    ZSTD_outBuffer output = {buffer_extend(stored, size), size, 0};
    TRY(buffer_status(stored));
    ZSTD_CCtx_reset(compressor, ZSTD_reset_session_only);
    ZSTD_CCtx_setParameter(compressor, ZSTD_c_compressionLevel,
                           kind == FRAME_TABLE ? TABLE_LEVEL : LITERAL_LEVEL);
    ZSTD_CCtx_setPledgedSrcSize(compressor, size);
    bool smaller = compress(compressor, parts, count, &output);
    stored->size = smaller ? output.pos : 0;
    for (size_t i = 0; !smaller && i < count; i++)
        put_bytes(stored, parts[i]);
    return 0;
}

int writer_add(struct pack_writer *writer, enum frame_kind kind, struct frame frame,
               const struct slice *parts, size_t count)
{
    TRY(frame_encode(writer->compressor, kind, parts, count, &writer->stored));
    frame.size = (uint32_t)total_size(parts, count);
    return writer_add_stored(writer, kind, frame, buffer_slice(&writer->stored));
}

/* What follows the first directory: frame 0 is the filler, which may be empty; then the parity. */
static struct slice late_frame(const struct pack_writer *writer, bool filled, size_t index)
{
    static const uint8_t zeroes[DISK_BLOCK];
    return index ? buffer_slice(&writer->parities.items[index - 1])
                 : slice_of(zeroes, filled ? sizeof zeroes : 0);
}

/* The directory lists frames that come after it, so its size must be guessed until it is right. */
static int encode_directory(struct pack_writer *writer, bool filled, struct buffer *bytes)
{
    struct directory *directory = writer->pack->directory;
    size_t guess = 0;
    do {
        guess = bytes->size;
        directory->of[FRAME_FILLER].count = directory->of[FRAME_PARITY].count = 0;
        uint64_t offset = writer->offset + guess;
        for (size_t i = filled ? 0 : 1; i <= writer->parities.count; i++) {
            struct slice late = late_frame(writer, filled, i);
            struct frame frame = {.size = (uint32_t)late.size, .used = (uint32_t)late.size};
            TRY(list_frame(writer, i ? FRAME_PARITY : FRAME_FILLER, frame, offset, late));
            offset += late.size;
        }
        buffer_clear(bytes);
        put_directory(bytes, directory);
        TRY(buffer_status(bytes));
    } while (bytes->size != guess);
    return 0;
}

int writer_finish(struct pack_writer *writer)
{
    struct pack *pack = writer->pack;
    uint64_t directory_offset = writer->offset;
    bool filled = writer->offset >= FILLER_WORTH;
    AUTO_BUFFER directory = {0};
    TRY(encode_directory(writer, filled, &directory));
    TRY(append(writer, buffer_slice(&directory)));
    for (size_t i = filled ? 0 : 1; i <= writer->parities.count; i++)
        TRY(append(writer, late_frame(writer, filled, i)));
    TRY(append(writer, buffer_slice(&directory)));

    pack->size = writer->offset + PACK_HEADER_SIZE;
    AUTO_BUFFER header = {0};
    put_pack_header(&header, pack, directory_offset, buffer_slice(&directory));
    TRY(buffer_status(&header));
    struct slice bytes = buffer_slice(&header);
    TRY(append(writer, bytes));
    TRY(pack->io->write(pack->io, writer->file, 0, &bytes, 1));
    directory_free(atomic_exchange(&pack->directory, NULL));
    return pack->io->sync(pack->io, writer->file);
}
