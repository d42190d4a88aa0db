#include "fixture.h"

#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <xxhash.h>
#include <zstd.h>

#include "store/content.h"
#include "store/timeline.h"

static void remove_index(const struct fixture *fixture)
{
    AUTO_CLOSE int folder = open(fixture->folder, O_RDONLY | O_DIRECTORY);
    unlinkat(folder, INDEX_FOLDER "/" TABLE_DATA_FILE, 0);
    unlinkat(folder, INDEX_FOLDER "/" TABLE_LOCK_FILE, 0);
    unlinkat(folder, INDEX_FOLDER, AT_REMOVEDIR);
}

void fixture_init(struct fixture *fixture, uint64_t seed, uint64_t segment_size)
{
    *fixture = (struct fixture){.folder = "/dev/shm/yore-pack-XXXXXX", .random = {seed}};
    assert_non_null(mkdtemp(fixture->folder));
    memory_disk_init(&fixture->disk);
    fixture->options = (struct store_options){
        .create = true, .io = &fixture->disk.io, .no_threads = true, .segment_size = segment_size};
    fixture_reopen(fixture, false);
}

void fixture_close(struct fixture *fixture)
{
    store_close(TAKE(fixture->store));
}

void fixture_reopen(struct fixture *fixture, bool without_index)
{
    fixture_close(fixture);
    if (without_index)
        remove_index(fixture);
    assert_ok(store_open(fixture->folder, &fixture->options, &fixture->store, NULL));
}

void fixture_free(struct fixture *fixture)
{
    fixture_close(fixture);
    remove_index(fixture);
    assert_ok(rmdir(fixture->folder));
    memory_disk_free(&fixture->disk);
    for (size_t i = 0; i < FILE_COUNT; i++)
        buffer_free(&fixture->files[i]);
    free(fixture->states.items);
}

static uint64_t hash_of(struct slice bytes)
{
    return XXH3_64bits(bytes.data, bytes.size);
}

static uint64_t hash_change(struct reader *reader, uint64_t number)
{
    AUTO_LOADED loaded = {0};
    AUTO_BUFFER body = {0};
    assert_ok(timeline_load(reader, number, &loaded));
    put_change(&body, &loaded.change);
    put_bytes(&body, loaded.change.facts);
    put_u64(&body, loaded.change.blob.address);
    return hash_of(buffer_slice(&body));
}

static void begin(struct fixture *fixture, struct edit *edit, enum op op)
{
    struct actor actor = {.pid = (uint32_t)random_below(&fixture->random, 2), .program = "test"};
    assert_ok(edit_begin(edit, fixture->store, MAIN_LINE, op, &actor));
}

/* The file's buffer already has the new content. */
static void commit(struct fixture *fixture, struct edit *edit, size_t file, struct slice data)
{
    const struct buffer *content = &fixture->files[file];
    struct inode inode = {.ino = ino_of(file), .mode = S_IFREG | 0644, .links = 1};
    view_inode(edit->view, inode.ino, &inode);
    edit_shrink(edit, inode.ino, inode.size, content->size);
    inode.size = inode.stored = content->size;
    inode.version = edit->change.number;
    inode.mtime = inode.ctime = edit->now;
    edit_inode(edit, &inode);
    assert_ok(edit_commit(edit, data));
    edit_end(edit);

    AUTO_READER reader;
    store_begin(fixture->store, &reader);
    struct state state = {inode.version, inode.ino, hash_of(buffer_slice(content)),
                          hash_change(&reader, inode.version)};
    assert_ok(array_push(&fixture->states, state));
}

void write_file(struct fixture *fixture, size_t file, uint64_t offset, struct slice data, bool last)
{
    struct buffer *content = &fixture->files[file];
    while (content->size < offset + data.size)
        put_u8(content, 0);
    for (size_t i = 0; data.data && i < data.size; i++)
        content->data[offset + i] = data.data[i];
    content->size = last ? offset + data.size : content->size;
    AUTO_EDIT edit;
    begin(fixture, &edit, OP_WRITE);
    edit.change.offset = offset;
    edit.change.length = data.size;
    edit_range(&edit, ino_of(file), (struct piece){offset, data.size, .blob = {OWN_BLOB}});
    commit(fixture, &edit, file, data);
}

void write_noise(struct fixture *fixture, size_t file, uint64_t offset, size_t size)
{
    AUTO_BUFFER data = {0};
    put_random(&data, &fixture->random, size);
    write_file(fixture, file, offset, buffer_slice(&data), false);
}

struct sharing {
    struct edit *edit;
    struct replacement *replacement;
    uint64_t ino;
    uint64_t done;
};

static int share_piece(void *context, const struct piece *piece)
{
    struct sharing *sharing = context;
    edit_range(sharing->edit, sharing->ino,
               (struct piece){.offset = sharing->done, .length = piece->offset - sharing->done});
    edit_range(sharing->edit, sharing->ino, *piece);
    sharing->done = piece->offset + piece->length;
    return 0;
}

void share_file(struct fixture *fixture, size_t from, size_t to)
{
    AUTO_EDIT edit;
    begin(fixture, &edit, OP_COPY);
    size_t size = fixture->files[from].size;
    struct sharing sharing = {&edit, .ino = ino_of(to)};
    assert_ok(view_pieces(edit.view, ino_of(from), 0, size, share_piece, &sharing));
    edit_range(&edit, ino_of(to),
               (struct piece){.offset = sharing.done, .length = size - sharing.done});
    assert_ok(buffer_set(&fixture->files[to], buffer_slice(&fixture->files[from])));
    commit(fixture, &edit, to, NO_DATA);
}

/* Noise, text that compresses, or zeroes. */
static void put_content(struct buffer *data, struct random *random, size_t size)
{
    uint64_t kind = random_below(random, 5);
    for (size_t i = 0; i < size; i++)
        put_u8(data, (uint8_t)(kind < 2   ? random_next(random)
                               : kind < 4 ? 'a' + random_below(random, 9)
                                          : 0));
}

static void make_change(struct fixture *fixture, size_t size)
{
    struct random *random = &fixture->random;
    size_t file = random_below(random, FILE_COUNT);
    size_t other = (file + 1 + random_below(random, FILE_COUNT - 1)) % FILE_COUNT;
    struct slice content = buffer_slice(&fixture->files[file]);
    size_t offset = random_below(random, content.size + 1);
    AUTO_BUFFER data = {0};
    put_content(&data, random, 1 + random_below(random, 1 + (size >> random_below(random, 8))));
    switch (random_below(random, 8)) {
    case 0:
        assert_ok(store_put_note(fixture->store, slice_text("note"), buffer_slice(&data)));
        break;
    case 1:
        share_file(fixture, file, other);
        break;
    case 2:
        put_bytes(&data, content);
        write_file(fixture, other, 0, buffer_slice(&data), true);
        break;
    case 3:
    case 4:
        put_bytes(&data, slice_after(content, offset));
        write_file(fixture, file, offset, buffer_slice(&data), true);
        break;
    default:
        write_file(fixture, file, offset + random_below(random, 100), buffer_slice(&data),
                   random_below(random, 8) == 0);
    }
}

void make_changes(struct fixture *fixture, size_t count, size_t size)
{
    while (count--)
        make_change(fixture, size);
}

void pack_all(struct fixture *fixture)
{
    struct packing_result result;
    assert_ok(store_pack(fixture->store, &(struct packing){.everything = true}, &result));
    assert_int_equal(result.damaged, 0);
}

int check_state(struct reader *reader, struct state state)
{
    struct view view = view_of(reader, MAIN_LINE, state.change);
    struct inode inode;
    TRY(view_inode(view, state.ino, &inode));
    AUTO_BUFFER content = {0};
    TRY(view_read(view, &inode, 0, buffer_extend(&content, inode.size), inode.size));
    if (inode.change != state.change)
        return -ENOENT;
    assert_int_equal(hash_of(buffer_slice(&content)), state.content);
    return 0;
}

void check_history(struct fixture *fixture, uint64_t first)
{
    AUTO_READER reader;
    store_begin(fixture->store, &reader);
    assert_int_equal(reader.head, fixture->states.count);
    for (size_t i = first - 1; i < fixture->states.count; i++) {
        struct state state = fixture->states.items[i];
        assert_ok(check_state(&reader, state));
        assert_int_equal(hash_change(&reader, state.change), state.facts);
    }
}

static int restate_piece(void *context, const struct piece *piece)
{
    const struct sharing *sharing = context;
    replacement_add(sharing->replacement,
                    &(struct fact){FACT_RANGE, sharing->ino, .piece = *piece});
    return 0;
}

static int fold(void *context, const struct change *change, struct replacement *replacement)
{
    const struct folding *folding = context;
    if (change->number < folding->moment)
        return VERDICT_DROP;
    AUTO_READER reader;
    store_begin(folding->store, &reader);
    struct view view = view_of(&reader, MAIN_LINE, change->number);
    for (size_t file = 0; file < FILE_COUNT; file++) {
        struct fact fact = {FACT_INODE, ino_of(file), .inode = {0}};
        if (view_inode(view, fact.ino, &fact.inode) < 0)
            continue;
        fact.inode.previous = 0;
        replacement_add(replacement, &fact);
        TRY(view_pieces(view, fact.ino, 0, fact.inode.size, restate_piece,
                        &(struct sharing){.replacement = replacement, .ino = fact.ino}));
    }
    return VERDICT_REPLACE;
}

void folding_init(struct folding *folding, struct store *store, uint64_t moment)
{
    *folding = (struct folding){
        store, moment, {.first = 1, .last = moment, .filter = fold, .context = folding}};
}

static bool has(struct slice content, struct slice bytes)
{
    return content.size && memmem(content.data, content.size, bytes.data, bytes.size);
}

/* It finds the frames by their magic, and so trusts nothing that the code under test says. */
static bool holds(struct slice content, struct slice bytes)
{
    AUTO_BUFFER frame = {0};
    buffer_extend(&frame, MIB);
    for (struct slice rest = content; rest.size > sizeof(uint64_t); rest = slice_after(rest, 1)) {
        if ((uint32_t)load_u64(rest.data) != ZSTD_MAGICNUMBER)
            continue;
        size_t stored = ZSTD_findFrameCompressedSize(rest.data, rest.size);
        size_t size =
            ZSTD_isError(stored) ? stored : ZSTD_decompress(frame.data, MIB, rest.data, stored);
        if (!ZSTD_isError(size) && has(slice_of(frame.data, size), bytes))
            return true;
    }
    return has(content, bytes);
}

bool disk_holds(struct fixture *fixture, struct slice bytes)
{
    const struct memory_name *name = NULL;
    for (size_t i = 0; (name = memory_disk_find(&fixture->disk, "", i)); i++) {
        if (holds(buffer_slice(&fixture->disk.files.items[name->now].now), bytes))
            return true;
    }
    return false;
}

static int count_fault(void *context, const struct pack_fault *fault)
{
    size_t *counts = context;
    counts[fault->lost]++;
    return 0;
}

size_t count_faults(struct fixture *fixture, bool mend, size_t *lost)
{
    size_t counts[2] = {0};
    assert_ok(store_verify_packs(fixture->store, mend, NULL, count_fault, counts));
    if (lost)
        *lost = counts[1];
    return counts[0] + counts[1];
}
