/*
 * The readers of packs. The first byte chooses what the rest is: a list, a directory, or one frame.
 * It is given the right checksums, so that the parsers behind them are reached.
 */
#include <assert.h>
#include <xxhash.h>

#include "store/pack/list.h"
#include "store/pack/read.h"
#include "store/replay.h"

#define END (UINT64_C(1) << 32)
#define READ_SIZE 64

/* Every name is this one file. */
struct one_file {
    struct io io;
    struct buffer content;
};

static int open_file(struct io *io, const char *path, enum io_mode mode)
{
    return 0;
}

static void close_file(struct io *io, int file)
{
}

static int read_file(struct io *io, int file, uint64_t offset, void *data, size_t size)
{
    struct decoder decoder = decoder_of(buffer_slice(&((struct one_file *)io)->content));
    get_bytes(&decoder, offset);
    slice_copy(data, get_bytes(&decoder, size));
    return decoder.failed ? -ENODATA : 0;
}

static int size_file(struct io *io, int file, uint64_t *size)
{
    *size = ((struct one_file *)io)->content.size;
    return 0;
}

static int list_nothing(struct io *io, const char *path, io_name_fn each, void *context)
{
    return 0;
}

static void check_result(int result)
{
    assert(result == 0 || result == -EIO);
}

static int take_record(void *context, const struct record *record)
{
    struct change change;
    assert(record_end(record) <= END);
    if (change_decode(record_body(record), record_blob(record), &change) == 0)
        change_check(&change);
    return 0;
}

static int take_damage(void *context, uint64_t from, uint64_t to, bool lost)
{
    assert(from < to && to <= END);
    return 0;
}

static void read_tables(const struct shelf *shelf, struct pack *pack, const struct frames *tables)
{
    AUTO_BUFFER head = {0};
    struct record record;
    uint8_t data[READ_SIZE];
    for (size_t i = 0; i < tables->count; i++) {
        uint64_t first = tables->items[i].first;
        check_result(pack->kind == PACK_HEADS ? shelf_read_head(shelf, pack, first, &head, &record)
                                              : shelf_read_data(shelf, first, data, sizeof data));
    }
}

static void read_pack(struct pack *pack)
{
    CLEANUP(cache_free) struct frame_cache cache = cache_of(MIB);
    struct shelf shelf = {.cache = &cache};
    shelf.of[pack->kind] = (struct packs){&pack, 1, 1};
    check_result(pack_check_file(pack));
    if (pack->kind == PACK_HEADS)
        check_result(shelf_replay(&shelf, pack, (struct range){0, END},
                                  &(struct replay){take_record, take_damage, .context = NULL}));
    const struct directory *directory = pack->directory;
    if (!directory)
        return;
    read_tables(&shelf, pack, &directory->of[FRAME_TABLE]);
    AUTO_ARRAY struct anchors anchors = {0};
    for (size_t i = 0; i < directory->of[FRAME_ANCHORS].count; i++)
        check_result(anchors_read(pack, i, &anchors));
}

static void fuzz_file(struct one_file *file, enum pack_kind kind, struct slice frames,
                      struct slice directory)
{
    struct pack pack = {kind, 0, END, 1, .io = &file->io, .held = -1};
    pack.size = 2 * PACK_HEADER_SIZE + frames.size + 2 * directory.size;
    put_pack_header(&file->content, &pack, PACK_HEADER_SIZE + frames.size, directory);
    put_bytes(&file->content, frames);
    put_bytes(&file->content, directory);
    put_bytes(&file->content, directory);
    put_pack_header(&file->content, &pack, PACK_HEADER_SIZE + frames.size, directory);
    read_pack(&pack);
    directory_free(pack.directory);
}

/* The one frame serves as the table, the literals and the anchors. */
static void fuzz_frame(struct one_file *file, enum pack_kind kind, struct decoder *input)
{
    uint32_t used = get_u8(input);
    uint32_t saved = get_u8(input);
    struct slice stored = input->rest;
    struct frame table = {0,
                          END,
                          PACK_HEADER_SIZE,
                          pack_sum(&(struct pack){0}, stored),
                          (uint32_t)stored.size,
                          (uint32_t)stored.size + saved,
                          used};
    struct frame literals = table;
    literals.span = table.size;
    struct directory directory = {{{&table, 1, 1}, {&literals, 1, 1}, {&table, 1, 1}}};
    AUTO_BUFFER bytes = {0};
    put_directory(&bytes, &directory);
    fuzz_file(file, kind, stored, buffer_slice(&bytes));
}

static void fuzz_list(struct one_file *file, struct slice content)
{
    put_bytes(&file->content, slice_text("yorelist"));
    put_bytes(&file->content, content);
    put_u64(&file->content, XXH3_64bits_withSeed(file->content.data, file->content.size, 0));
    struct segments segments = {.io = &file->io};
    AUTO_SHELF *shelf = shelf_copy(&(struct shelf){.segments = &segments});
    int result = list_load(shelf, 0, false);
    assert(result == 0 || result == -EBADMSG);
    shelf_free_packs(shelf);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct one_file file = {
        .io = {open_file, close_file, read_file, .size = size_file, .list = list_nothing}};
    struct decoder input = decoder_of(slice_of(data, size));
    uint8_t choice = get_u8(&input) % 5;
    enum pack_kind kind = choice % PACK_KINDS;
    if (choice < 2)
        fuzz_frame(&file, kind, &input);
    else if (choice < 4)
        fuzz_file(&file, kind, input.rest, input.rest);
    else
        fuzz_list(&file, input.rest);
    buffer_free(&file.content);
    return 0;
}
