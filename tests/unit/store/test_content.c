/* Every moment of every line reads back, however writes, holes and shared ranges overlap. */
#include <fcntl.h>
#include <linux/falloc.h>

#include "store/chunk.h"
#include "support/random.h"
#include "support/scratch.h"
#include "support/unit.h"
#include "volume/live.h"

#define SIZE_LIMIT (5 * CHUNK_SIZE)
#define LINE_LIMIT 4
#define STEPS 1500

struct state {
    uint64_t line;
    uint64_t moment;
    struct buffer bytes;
};

struct world {
    struct store *store;
    struct volume volume;
    struct caller caller;
    struct random random;
    uint64_t ino;
    struct state heads[LINE_LIMIT];
    size_t line_count;
    struct ARRAY(struct state) kept;
};

static void open_world(struct world *world, const char *folder)
{
    const struct store_options options = {
        .create = true, .no_threads = true, .segment_size = 300 * KIB, .memory_limit = 20 * KIB};
    assert_ok(store_open(folder, &options, &world->store, NULL));
    assert_ok(volume_open(&world->volume, world->store, &(struct volume_options){0}));
}

static void close_world(struct world *world)
{
    volume_close(&world->volume);
    assert_ok(store_close(world->store));
}

static void make_file(struct world *world, const char *folder)
{
    open_world(world, folder);
    struct inode made;
    assert_ok(live_make(&(struct act){&world->volume, &world->caller, MAIN_LINE}, ROOT_INO,
                        slice_text("f"), &(struct making){.mode = S_IFREG | 0644}, &made));
    world->ino = made.ino;
    world->line_count = 1;
}

static void resize(struct buffer *bytes, size_t size)
{
    while (bytes->size < size)
        put_u8(bytes, 0);
    bytes->size = size;
}

static void overwrite(struct buffer *bytes, size_t offset, struct slice data)
{
    resize(bytes, max_u64(bytes->size, offset + data.size));
    slice_copy(bytes->data + offset, data);
}

static void keep(struct world *world, const struct state *head)
{
    struct state state = {head->line, store_head(world->store), {0}};
    put_bytes(&state.bytes, buffer_slice(&head->bytes));
    assert_ok(array_push(&world->kept, state));
}

static void change_randomly(struct world *world, struct state *head)
{
    struct random *random = &world->random;
    const struct act act = {&world->volume, &world->caller, head->line};
    struct handle *handle = NULL;
    assert_ok(handle_open(&world->volume,
                          &(struct handle){head->line, world->ino, PRESENT, .flags = O_RDWR},
                          &handle));
    size_t offset = random_below(random, random_below(random, 2) ? SIZE_LIMIT / 2 : 300);
    size_t length = 1 + random_below(random, random_below(random, 8) ? 200 : SIZE_LIMIT / 2);
    const struct state *old = &world->kept.items[random_below(random, world->kept.count)];
    struct slice old_part =
        slice_after(buffer_slice(&old->bytes), min_u64(offset, old->bytes.size));
    old_part.size = min_u64(old_part.size, length);
    AUTO_BUFFER data = {0};
    struct outcome outcome;
    struct inode inode;
    switch (random_below(random, 24)) {
    case 0:
        assert_ok(live_set(&act, world->ino, handle, SET_SIZE,
                           &(struct stat){.st_size = (off_t)(offset + length)}, &inode));
        resize(&head->bytes, offset + length);
        break;
    case 1:
        assert_ok(live_allocate(&act, handle, FALLOC_FL_ZERO_RANGE, offset, length, &outcome));
        resize(&data, length);
        overwrite(&head->bytes, offset, buffer_slice(&data));
        break;
    case 2:
        assert_ok(live_copy(&act, (struct source){old->line, world->ino, old->moment}, offset,
                            handle, offset / 3, length, &outcome));
        assert_int_equal(outcome.length, old_part.size);
        if (old_part.size)
            overwrite(&head->bytes, offset / 3, old_part);
        break;
    case 3: /* a save that empties the file, then writes nearly the same bytes */
        assert_ok(live_set(&act, world->ino, handle, SET_SIZE, &(struct stat){0}, &inode));
        overwrite(&head->bytes, offset, slice_text("edit"));
        assert_ok(live_write(&act, handle, 0, buffer_slice(&head->bytes), &outcome));
        break;
    default:
        put_random(&data, random, length);
        if (old_part.size &&
            random_below(random, 4) == 0) /* many of its blocks will be there already */
            assert_ok(buffer_set(&data, old_part));
        assert_ok(live_write(&act, handle, offset, buffer_slice(&data), &outcome));
        overwrite(&head->bytes, offset, buffer_slice(&data));
    }
    handle_close(&world->volume, handle);
}

static void fork_line(struct world *world)
{
    const struct state *from =
        &world->kept.items[world->kept.count - 1 - random_below(&world->random, 5)];
    AUTO_EDIT edit;
    assert_ok(volume_edit(&world->volume, &edit, MAIN_LINE, OP_CLONE, &world->caller));
    edit_line(&edit, from->line, from->moment);
    assert_ok(edit_commit(&edit, NO_DATA));
    struct state *head = &world->heads[world->line_count++];
    head->line = edit.change.number;
    put_bytes(&head->bytes, buffer_slice(&from->bytes));
}

static void check_state(struct world *world, const struct state *state)
{
    AUTO_READER reader;
    store_begin(world->store, &reader);
    struct view view = view_of(&reader, state->line, state->moment);
    struct inode inode;
    assert_ok(view_inode(view, world->ino, &inode));
    assert_int_equal(inode.size, state->bytes.size);
    AUTO_FREE uint8_t *bytes = malloc(inode.size + 1);
    assert_ok(view_read(view, &inode, 0, bytes, inode.size));
    assert_slice_equal(slice_of(bytes, inode.size), buffer_slice(&state->bytes));
    uint64_t stored = 0;
    assert_ok(view_stored(view, inode.ino, 0, FILE_SIZE_LIMIT, &stored));
    assert_int_equal(inode.stored, stored);
}

static void every_moment_of_every_line_reads_back(void **folder)
{
    struct world world = {.random = {3}};
    make_file(&world, *folder);
    keep(&world, &world.heads[0]);
    for (int step = 1; step < STEPS; step++) {
        struct state *head = &world.heads[random_below(&world.random, world.line_count)];
        change_randomly(&world, head);
        if (step % 5 == 0)
            keep(&world, head);
        if (step % (STEPS / LINE_LIMIT) == 0)
            fork_line(&world);
    }
    for (int pass = 0; pass < 2; pass++) {
        for (size_t i = 0; i < world.kept.count; i++)
            check_state(&world, &world.kept.items[i]);
        if (pass == 0) {
            close_world(&world);
            AUTO_CLOSE int fd = open(*folder, O_RDONLY);
            assert_ok(unlinkat(fd, INDEX_FOLDER "/" TABLE_DATA_FILE, 0));
            open_world(&world, *folder);
        }
    }
    close_world(&world);
    for (size_t i = 0; i < world.kept.count; i++)
        buffer_free(&world.kept.items[i].bytes);
    for (size_t i = 0; i < LINE_LIMIT; i++)
        buffer_free(&world.heads[i].bytes);
    free(world.kept.items);
}

static void rows_to_read_do_not_grow_with_the_past(void **folder)
{
    struct world world = {.random = {4}};
    make_file(&world, *folder);
    const struct act act = {&world.volume, &world.caller, MAIN_LINE};
    struct handle handle = {MAIN_LINE, world.ino, PRESENT, .flags = O_RDWR};
    for (uint64_t count = 1; count <= 2000; count++) {
        struct outcome outcome;
        assert_ok(
            live_write(&act, &handle, count % 3 * 100, slice_of(&count, sizeof count), &outcome));
        AUTO_READER reader;
        store_begin(world.store, &reader);
        struct key subject;
        key_of_chunk(&subject, MAIN_LINE, world.ino, 0);
        struct row row = {.change = PRESENT};
        size_t rows = 0;
        do {
            assert_ok(row_find(view_of(&reader, MAIN_LINE, row.change - 1), &subject, &row));
            rows++;
        } while (!(row.value.data[0] & 1)); /* until a whole row */
        assert_in_range(rows, 1, 16);
    }
    close_world(&world);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scratch_test(every_moment_of_every_line_reads_back),
        scratch_test(rows_to_read_do_not_grow_with_the_past),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
