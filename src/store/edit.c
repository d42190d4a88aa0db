/* The write path: encode, append, feed the index, show to readers. */
#include "store/edit.h"

#include <assert.h>
#include <sys/stat.h>

#include "store/chunk.h"
#include "store/state.h"

#define KEPT_BUFFER_SIZE MIB

/* On a full disk the index cannot be committed, yet removals must go on for a while. */
#define FULL_DISK_FACTOR 2

/* A body is written twice, and leaves rows in the index. */
#define BODY_COST_FACTOR 3

static int make_room(struct store *store)
{
    struct indexer *indexer = &store->indexer;
    if (store_failure(store))
        return -EROFS;
    if (!indexer_is_full(indexer))
        return 0;
    size_t bytes = index_active_bytes(&indexer->index);
    /* Waiting for a commit that is under way is for when memory is short. */
    if (index_has_frozen(&indexer->index) && bytes < FULL_DISK_FACTOR * indexer->memory_limit)
        return 0;
    TRY(store_check_failure(store, indexer_freeze(indexer)));
    worker_wake(&store->committer);
    return 0;
}

int store_append(struct store *store, struct slice body, struct slice data)
{
    struct record record;
    TRY(store_check_failure(store, log_append(&store->log, body, data, &record)));
    int result = indexer_feed(&store->indexer, &record);
    if (result < 0)
        result = store_rebuild(store);
    if (result < 0) {
        /* The log has a record that the index lacks, so nothing more may build on the index. */
        store->log.failure = result;
        return store_check_failure(store, -EIO);
    }
    store->head = store->indexer.reached.head;
    background_notify(store);
    return 0;
}

/* Whether the change may be what it takes to make room, and so may use the reserve. */
static bool is_essential(enum op op)
{
    return op == OP_INIT || op == OP_UNLINK || op == OP_RMDIR || op == OP_TRUNCATE ||
           op == OP_SNAPSHOT || op == OP_CLONE || op == OP_POLICY || op == OP_PRUNE ||
           op == OP_PURGE || op == OP_REPAIR;
}

static int append_if_room(struct store *store, struct slice data, bool essential)
{
    struct slice body = buffer_slice(&store->body);
    uint64_t cost = BODY_COST_FACTOR * body.size + data.size;
    if (cost <= store->room.credit)
        store->room.credit -= cost;
    else
        TRY(room_admit(store, cost, essential));
    int result = store_append(store, body, data);
    if (result != -ENOSPC || store_failure(store))
        return result;
    /* Another program has taken the room that the credit stood for. */
    TRY(room_admit(store, cost, essential));
    return store_append(store, body, data);
}

int store_put_note(struct store *store, struct slice name, struct slice value)
{
    assert(name.size <= SETTING_KEY_LIMIT && value.size <= RECORD_DATA_LIMIT);
    LOCKED(&store->write_lock);
    TRY(make_room(store));
    buffer_clear(&store->body);
    put_note(&store->body, name, value);
    TRY(buffer_status(&store->body));
    return append_if_room(store, NO_DATA, true);
}

static int begin_locked(struct edit *edit, struct store *store, uint64_t line, enum op op,
                        const struct actor *actor)
{
    int result = make_room(store);
    int64_t time = clock_wall();
    *edit = (struct edit){
        .store = store,
        .change = {.number = store->head + 1, line, time, time, op, *actor},
        .now = clock_split(time),
    };
    if (!actor->machine)
        edit->change.actor.machine = store->format.machine;
    store_begin(store, &edit->reader);
    edit->view = view_of(&edit->reader, line, PRESENT);
    buffer_clear(&store->body);
    return result;
}

int edit_begin(struct edit *edit, struct store *store, uint64_t line, enum op op,
               const struct actor *actor)
{
    pthread_mutex_lock(&store->write_lock);
    return begin_locked(edit, store, line, op, actor);
}

int edit_again(struct edit *edit)
{
    struct change last = edit->change;
    reader_end(&edit->reader);
    return begin_locked(edit, edit->store, last.line, last.op, &last.actor);
}

void edit_end(struct edit *edit)
{
    struct store *store = TAKE(edit->store);
    if (!store)
        return;
    reader_end(&edit->reader);
    if (store->body.capacity > KEPT_BUFFER_SIZE)
        buffer_free(&store->body);
    pthread_mutex_unlock(&store->write_lock);
}

static struct buffer *started_body(struct edit *edit)
{
    if (!edit->started)
        put_change(&edit->store->body, &edit->change);
    edit->started = true;
    return &edit->store->body;
}

void edit_fact(struct edit *edit, const struct fact *fact)
{
    struct buffer *body = started_body(edit);
    if (body->size <= RECORD_BODY_LIMIT)
        put_fact(body, &edit->change, fact);
}

/* A purge can leave a dropped state in a clone's present. Emptying it makes it a file again. */
static void build_on_dropped(struct edit *edit, struct inode *inode)
{
    enum op op = edit->change.op;
    inode->folded = 0;
    inode->dropped = !S_ISREG(inode->mode) || inode->size > 0;
    edit->unreadable |= inode->dropped &&
                        (op == OP_WRITE || op == OP_COPY || op == OP_ALLOCATE || op == OP_TRUNCATE);
}

void edit_inode(struct edit *edit, const struct inode *inode)
{
    struct fact fact = {.kind = FACT_INODE, .ino = inode->ino, .inode = *inode};
    fact.inode.previous = inode->change;
    if (!inode->version)
        fact.inode.version = edit->change.number;
    if (S_ISREG(inode->mode))
        fact.inode.stored = min_u64(inode->stored, inode->size);
    else
        fact.inode.stored = inode->size;
    if (inode->dropped)
        build_on_dropped(edit, &fact.inode);
    edit_fact(edit, &fact);
}

void edit_name(struct edit *edit, uint64_t directory, struct slice name, uint64_t target,
               uint32_t mode)
{
    edit_fact(edit, &(struct fact){FACT_NAME, directory, name, .target = target, mode & S_IFMT});
}

void edit_range(struct edit *edit, uint64_t ino, struct piece piece)
{
    if (piece.length)
        edit_fact(edit, &(struct fact){FACT_RANGE, ino, .piece = piece});
}

void edit_shrink(struct edit *edit, uint64_t ino, uint64_t old_size, uint64_t size)
{
    /* Going on to the end of the chunk lets the index drop that chunk's pieces at once. */
    uint64_t end = (old_size + CHUNK_SIZE - 1) / CHUNK_SIZE * CHUNK_SIZE;
    if (size < old_size)
        edit_range(edit, ino, (struct piece){.offset = size, .length = end - size});
}

static void edit_value(struct edit *edit, struct fact fact, const struct slice *value)
{
    fact.present = value != NULL;
    fact.value = value ? *value : NO_DATA;
    edit_fact(edit, &fact);
}

void edit_attribute(struct edit *edit, uint64_t ino, struct slice name, const struct slice *value)
{
    edit_value(edit, (struct fact){.kind = FACT_ATTRIBUTE, .ino = ino, .name = name}, value);
}

void edit_setting(struct edit *edit, struct slice name, const struct slice *value)
{
    edit_value(edit, (struct fact){.kind = FACT_SETTING, .name = name}, value);
}

void edit_line(struct edit *edit, uint64_t parent, uint64_t fork)
{
    edit_fact(edit, &(struct fact){.kind = FACT_LINE, .line = {.parent = parent, .fork = fork}});
}

int edit_commit(struct edit *edit, struct slice data)
{
    struct buffer *body = started_body(edit);
    TRY(buffer_status(body));
    if (body->size > RECORD_BODY_LIMIT)
        return -E2BIG;
    if (edit->unreadable)
        return -ENODATA;
    /* A change that could not be read back must never be acknowledged. */
    struct change written;
    if (change_decode(buffer_slice(body), (struct blob){data.size > 0, (uint32_t)data.size},
                      &written) < 0 ||
        change_check(&written) < 0)
        return -EINVAL;
    return append_if_room(edit->store, data, is_essential(edit->change.op));
}
