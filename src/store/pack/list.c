#include "store/pack/list.h"

#include <stdio.h>
#include <xxhash.h>

#include "base/clock.h"
#include "store/format.h"

#define MAGIC "yorelist"
#define LIST_LIMIT (64 * MIB)

static const struct {
    const char *folder;
    const char *path;
    const char *unfinished;
} copies[] = {
    {PACK_FOLDER, LIST_FILE, LIST_FILE ".new"},
    {SPARE_FOLDER, SPARE_LIST_FILE, SPARE_LIST_FILE ".new"},
};

static int encode(const struct shelf *shelf, uint64_t salt, struct buffer *bytes)
{
    put_bytes(bytes, slice_text(MAGIC));
    put_varint(bytes, shelf->serial);
    put_varint(bytes, shelf->epoch);
    put_varint(bytes, shelf->rewritten);
    put_u8(bytes, shelf->unswept);
    for (size_t kind = 0; kind < PACK_KINDS; kind++) {
        uint64_t end = 0;
        put_varint(bytes, shelf->of[kind].count);
        for (size_t i = 0; i < shelf->of[kind].count; i++) {
            const struct pack *pack = shelf->of[kind].items[i];
            put_varint(bytes, pack->start - end);
            put_varint(bytes, pack->end - pack->start);
            put_varint(bytes, pack->serial);
            put_varint(bytes, pack->size);
            end = pack->end;
        }
    }
    put_u64(bytes, XXH3_64bits_withSeed(bytes->data, bytes->size, salt));
    return buffer_status(bytes);
}

static int add_pack(struct shelf *shelf, const struct pack *model)
{
    struct pack *pack = pack_new(model);
    int result = pack ? shelf_put(shelf, pack) : -ENOMEM;
    if (result < 0)
        pack_free(pack);
    return result;
}

/* `content` is what follows the magic, up to the checksum. */
static int decode(struct slice content, uint64_t salt, struct shelf *shelf)
{
    struct decoder decoder = decoder_of(content);
    shelf->serial = get_at_most(&decoder, SERIAL_LIMIT - 1);
    shelf->epoch = get_varint(&decoder);
    shelf->rewritten = get_at_most(&decoder, INT64_MAX);
    shelf->unswept = get_at_most(&decoder, 1);
    for (enum pack_kind kind = 0; kind < PACK_KINDS; kind++) {
        struct pack pack = {kind, .io = shelf->segments->io, .salt = salt};
        for (uint64_t left = get_varint(&decoder); left && !decoder.failed; left--) {
            pack.start = pack.end + get_at_most(&decoder, INT64_MAX - pack.end);
            pack.end = pack.start + get_at_most(&decoder, INT64_MAX - pack.start);
            pack.serial = get_at_most(&decoder, shelf->serial);
            pack.size = get_at_most(&decoder, INT64_MAX);
            decoder_require(&decoder, pack.start < pack.end && pack.serial > 0);
            TRY(decoder.failed ? 0 : add_pack(shelf, &pack));
        }
    }
    return decoder.failed || decoder.rest.size ? -EBADMSG : 0;
}

/* Leaves `content` empty if the copy is absent or damaged. */
static int read_copy(struct io *io, const char *path, uint64_t salt, struct buffer *file,
                     struct slice *content)
{
    *content = slice_of(NULL, 0);
    int result = io_read_file(io, path, LIST_LIMIT, file);
    if (result < 0)
        return result == -ENOENT || result == -EIO || result == -EFBIG ? 0 : result;
    if (file->size < strlen(MAGIC) + sizeof(uint64_t))
        return 0;
    struct slice covered = slice_of(file->data, file->size - sizeof(uint64_t));
    if (slice_starts(covered, slice_text(MAGIC)) &&
        load_u64(covered.data + covered.size) ==
            XXH3_64bits_withSeed(covered.data, covered.size, salt))
        *content = slice_after(covered, strlen(MAGIC));
    return 0;
}

static uint64_t serial_of(struct slice content)
{
    struct decoder decoder = decoder_of(content);
    return get_varint(&decoder);
}

struct names {
    struct ARRAY(struct pack) packs;
    struct pack model;
};

static int add_name(void *context, const char *name)
{
    struct names *names = context;
    return pack_parse_name(name, &names->model) ? array_push(&names->packs, names->model) : 0;
}

static int newest_first(const void *a, const void *b)
{
    return compare_u64(((const struct pack *)b)->serial, ((const struct pack *)a)->serial);
}

static int list_packs(struct io *io, uint64_t salt, struct names *names)
{
    names->model = (struct pack){.io = io, .salt = salt, .held = -1};
    int result = io->list(io, PACK_FOLDER, add_name, names);
    array_sort(&names->packs, newest_first);
    return or_absent(result);
}

/* -EIO for a file that was never finished. */
static int measure(struct pack *pack)
{
    char path[PACK_PATH_SIZE];
    pack_path(pack, path);
    int file = pack->io->open(pack->io, path, IO_READ);
    TRY(file);
    int result = pack->io->size(pack->io, file, &pack->size);
    pack->io->close(pack->io, file);
    const struct directory *directory = NULL;
    TRY(result < 0 ? result : pack_directory(pack, &directory));
    directory_free(atomic_exchange(&pack->directory, NULL));
    return 0;
}

/* An unreadable pack keeps its place if nothing else can fill it, so that the loss is reported. */
static int adopt(struct shelf *shelf, struct pack *pack, bool unreadable_too)
{
    const struct pack *next = shelf_next(shelf, pack->kind, pack->start);
    if (next && next->start < pack->end)
        return 0;
    int result = measure(pack);
    if (result != -EIO)
        return result < 0 ? result : add_pack(shelf, pack);
    bool logged = segments_start_of(shelf->segments, pack->start) == pack->start;
    return unreadable_too && !logged ? add_pack(shelf, pack) : 0;
}

/* What the lost lists said of rewrites is unknown, so no index is trusted. */
static int reconstruct(struct shelf *shelf, struct names *names)
{
    if (names->packs.count == 0)
        return 0;
    for (size_t round = 0; round < 2; round++) {
        for (size_t i = 0; i < names->packs.count; i++)
            TRY(adopt(shelf, &names->packs.items[i], round > 0));
    }
    shelf->serial = names->packs.items[0].serial;
    shelf->epoch = (uint64_t)clock_wall();
    shelf->rewritten = shelf_end(shelf);
    return 0;
}

static int remove_if_there(struct io *io, const char *path)
{
    return or_absent(io->remove(io, path));
}

static int sync_folders(struct io *io)
{
    for (size_t i = 0; i < COUNT_OF(copies); i++)
        TRY(io->sync_folder(io, copies[i].folder));
    return 0;
}

static int remove_leftovers(const struct shelf *shelf, const struct names *names)
{
    struct segments *segments = shelf->segments;
    for (size_t i = 0; i < names->packs.count; i++) {
        char path[PACK_PATH_SIZE];
        pack_path(&names->packs.items[i], path);
        if (!shelf_has(shelf, &names->packs.items[i]))
            TRY(remove_if_there(segments->io, path));
    }
    for (size_t i = 0; i < COUNT_OF(copies); i++)
        TRY(remove_if_there(segments->io, copies[i].unfinished));
    for (size_t i = segments->all.count; i-- > 0;) {
        uint64_t start = segments->all.items[i]->start;
        if (shelf_find(shelf, PACK_DATA, start) && shelf_find(shelf, PACK_HEADS, start))
            TRY(segments_remove(segments, start));
    }
    return 0;
}

/* Nothing may go, or build on this list, while a power cut could bring back another. */
static int settle(const struct shelf *shelf, uint64_t salt, bool agreed)
{
    struct io *io = shelf->segments->io;
    TRY(format_ensure_folder(io, PACK_FOLDER));
    TRY(sync_folders(io));
    if (agreed)
        return 0;
    TRY(list_prepare(shelf, salt));
    return list_switch(io);
}

int list_load(struct shelf *shelf, uint64_t salt, bool tidy)
{
    struct io *io = shelf->segments->io;
    AUTO_BUFFER first_file = {0};
    AUTO_BUFFER second_file = {0};
    struct slice first;
    struct slice second;
    TRY(read_copy(io, LIST_FILE, salt, &first_file, &first));
    TRY(read_copy(io, SPARE_LIST_FILE, salt, &second_file, &second));
    AUTO_ARRAY struct names names = {0};
    TRY(list_packs(io, salt, &names));

    struct slice newer = serial_of(second) > serial_of(first) ? second : first;
    TRY(newer.size ? decode(newer, salt, shelf) : reconstruct(shelf, &names));
    if (!tidy || shelf->serial == 0)
        return 0;
    int result = settle(shelf, salt, first.size && slice_equal(first, second));
    if (result < 0) /* a full disk must mount */
        return result == -ENOSPC || result == -EDQUOT ? 0 : result;
    return remove_leftovers(shelf, &names);
}

int list_prepare(const struct shelf *shelf, uint64_t salt)
{
    struct io *io = shelf->segments->io;
    AUTO_BUFFER bytes = {0};
    TRY(encode(shelf, salt, &bytes));
    for (size_t i = 0; i < COUNT_OF(copies); i++)
        TRY(format_write_durably(io, copies[i].unfinished, buffer_slice(&bytes)));
    return io->sync_folder(io, PACK_FOLDER); /* the names of new packs must be durable first */
}

int list_switch(struct io *io)
{
    for (size_t i = 0; i < COUNT_OF(copies); i++)
        TRY(io->rename(io, copies[i].unfinished, copies[i].path));
    return sync_folders(io);
}

int list_check(const struct shelf *shelf, uint64_t salt, const char *path)
{
    AUTO_BUFFER expected = {0};
    AUTO_BUFFER found = {0};
    TRY(encode(shelf, salt, &expected));
    int result = io_read_file(shelf->segments->io, path, LIST_LIMIT, &found);
    TRY(result == -ENOENT || result == -EFBIG ? -EIO : result);
    return slice_equal(buffer_slice(&expected), buffer_slice(&found)) ? 0 : -EIO;
}
