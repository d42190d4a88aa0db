#include "store/table.h"

#include <fcntl.h>
#include <lmdb.h>
#include <stdatomic.h>
#include <sys/stat.h>

#include "base/error.h"
#include "store/guard.h"
#include "store/table_audit.h"

/* Address space only: the file grows as it is used. */
#define LARGEST_MAP ((size_t)256 << 30)
#define SMALLEST_MAP (256 * MIB)
#define READER_LIMIT 1024

/* A larger file is audited before its first merge instead, so that mounting does not wait. */
#define EARLY_AUDIT_LIMIT (32 * MIB)

struct table {
    _Atomic unsigned references;
    _Atomic bool damaged;
    bool audited;
    MDB_env *env;
    MDB_dbi dbi;
    uint64_t salt;
    pthread_mutex_t lock;
    struct table_reader *idle; /* ended, and kept for their LMDB reader slots */
};

struct table_reader {
    struct table *table;
    struct table_reader *next;
    MDB_txn *txn;
    MDB_cursor *cursor;
};

bool table_is_damaged(const struct table *table)
{
    return table->damaged;
}

int table_mark_damaged(struct table *table)
{
    table->damaged = true;
    return -EUCLEAN;
}

static int lmdb_result(int code)
{
    if (code == MDB_MAP_FULL)
        return -ENOSPC;
    if (code == MDB_READERS_FULL)
        return -EAGAIN;
    return code < 0 || code == EINVAL ? -EUCLEAN : -code;
}

static int guarded(struct table *table, int (*call)(void *context), void *context)
{
    int result = guard_run(call, context);
    return result == -EUCLEAN ? table_mark_damaged(table) : result;
}

static MDB_val lmdb_value(struct slice bytes)
{
    return (MDB_val){bytes.size, (void *)bytes.data};
}

struct block_request {
    struct table_reader *reader;
    struct slice key;
    struct block *block;
};

static int find_block(void *context)
{
    const struct block_request *request = context;
    MDB_val upper = lmdb_value(request->key);
    MDB_val value;
    TRY(lmdb_result(mdb_cursor_get(request->reader->cursor, &upper, &value, MDB_SET_RANGE)));
    return block_decode(slice_of(upper.mv_data, upper.mv_size),
                        slice_of(value.mv_data, value.mv_size), request->reader->table->salt,
                        request->key, request->block);
}

int table_block(struct table_reader *reader, struct slice key, struct block *block)
{
    return guarded(reader->table, find_block, &(struct block_request){reader, key, block});
}

static int start_reading(void *context)
{
    struct table_reader *reader = context;
    if (reader->txn)
        TRY(lmdb_result(mdb_txn_renew(reader->txn)));
    else
        TRY(lmdb_result(mdb_txn_begin(reader->table->env, NULL, MDB_RDONLY, &reader->txn)));
    if (reader->cursor)
        return lmdb_result(mdb_cursor_renew(reader->txn, reader->cursor));
    return lmdb_result(mdb_cursor_open(reader->txn, reader->table->dbi, &reader->cursor));
}

static void free_reader(struct table_reader *reader)
{
    if (reader->cursor)
        mdb_cursor_close(reader->cursor);
    if (reader->txn)
        mdb_txn_abort(reader->txn);
    free(reader);
}

int table_begin(struct table *table, struct table_reader **reader)
{
    pthread_mutex_lock(&table->lock);
    struct table_reader *taken = table->idle;
    if (taken)
        table->idle = taken->next;
    pthread_mutex_unlock(&table->lock);
    if (!taken)
        taken = calloc(1, sizeof *taken);
    if (!taken)
        return -ENOMEM;
    taken->table = table;
    int result = guarded(table, start_reading, taken);
    if (result < 0)
        free_reader(taken);
    else
        *reader = taken;
    return result;
}

void table_end(struct table_reader *reader)
{
    mdb_txn_reset(reader->txn);
    LOCKED(&reader->table->lock);
    reader->next = reader->table->idle;
    reader->table->idle = reader;
}

struct merge {
    struct table_reader access; /* in a writing transaction */
    const struct memrow *row;   /* the next to merge */
    bool first;                 /* the table has no block yet */
    struct block_writer writer;
    struct buffer old_rows;
    struct key upper;
    uint64_t total; /* the checksums of the blocks that it wrote, less those that it replaced */
};

static int put_block(void *context, struct slice upper, struct slice value)
{
    struct merge *merge = context;
    MDB_val key = lmdb_value(upper);
    MDB_val data = lmdb_value(value);
    merge->total += load_u64(value.data);
    return lmdb_result(mdb_cursor_put(merge->access.cursor, &key, &data, 0));
}

/* Merges new rows up to `bound`, and says whether one of them replaced the row at `bound`. */
static int merge_rows(struct merge *merge, struct slice bound, bool *replaced)
{
    *replaced = false;
    for (; merge->row; merge->row = memrow_next(merge->row)) {
        struct slice key = memrow_key(merge->row);
        int order = slice_compare(key, bound);
        if (order > 0)
            break;
        *replaced = order == 0;
        struct slice value;
        if (memrow_value(merge->row, &value))
            TRY(block_writer_add(&merge->writer, key, value));
    }
    return 0;
}

/* Feeds the writer the block that would hold `key`, with the new rows that fall in it. */
static int merge_block(struct merge *merge, struct slice key, bool keep_lower)
{
    struct block block;
    TRY(find_block(&(struct block_request){&merge->access, key, &block}));
    merge->total -= block.sum;
    /* LMDB's pointers do not outlive the next write. */
    TRY(buffer_set(&merge->old_rows, block.rows));
    block.rows = buffer_slice(&merge->old_rows);
    key_set(&merge->upper, block.upper);
    if (!keep_lower)
        key_set(&merge->writer.lower, block.lower);

    bool replaced = false;
    struct block_rows old;
    for (block_rows_start(&old, &block); block_rows_next(&old);) {
        TRY(merge_rows(merge, key_slice(&old.key), &replaced));
        if (!replaced)
            TRY(block_writer_add(&merge->writer, key_slice(&old.key), old.value));
    }
    return merge_rows(merge, key_slice(&merge->upper), &replaced);
}

static int merge_next(struct merge *merge)
{
    TRY(merge_block(merge, memrow_key(merge->row), false));
    /* A block that has lost all its rows goes, and the next takes over its range. */
    while (merge->writer.rows.size == 0 && !slice_equal(key_slice(&merge->upper), LAST_UPPER)) {
        struct key after = merge->upper;
        MDB_val key = lmdb_value(key_slice(&after));
        TRY(lmdb_result(mdb_del(merge->access.txn, merge->access.table->dbi, &key, NULL)));
        after.bytes[after.size++] = 0;
        TRY(merge_block(merge, key_slice(&after), true));
    }
    return block_writer_finish(&merge->writer, key_slice(&merge->upper));
}

static int put_total(struct merge *merge)
{
    struct table_reader *access = &merge->access;
    MDB_val key = lmdb_value(TOTAL_KEY);
    MDB_val old = {0};
    TRY(merge->first ? 0 : lmdb_result(mdb_get(access->txn, access->table->dbi, &key, &old)));
    struct decoder decoder = decoder_of(slice_of(old.mv_data, old.mv_size));
    uint8_t total[sizeof merge->total];
    store_u64(total, get_u64(&decoder) + merge->total);
    return lmdb_result(mdb_cursor_put(access->cursor, &key, &(MDB_val){sizeof total, total}, 0));
}

static int merge_all(void *context)
{
    struct merge *merge = context;
    struct table_reader *access = &merge->access;
    TRY(lmdb_result(mdb_txn_begin(access->table->env, NULL, 0, &access->txn)));
    TRY(lmdb_result(mdb_cursor_open(access->txn, access->table->dbi, &access->cursor)));
    if (merge->first)
        TRY(block_writer_finish(&merge->writer, LAST_UPPER));
    while (merge->row)
        TRY(merge_next(merge));
    TRY(put_total(merge));
    int code = mdb_txn_commit(access->txn);
    access->txn = NULL;
    return lmdb_result(code);
}

static int abandon(void *txn)
{
    mdb_txn_abort(txn);
    return 0;
}

static int merge_from(struct table *table, const struct memrow *row, bool first)
{
    struct merge merge = {.access.table = table, .row = row, .first = first};
    merge.writer = (struct block_writer){.emit = put_block, .context = &merge, .salt = table->salt};
    int result = guarded(table, merge_all, &merge);
    if (merge.access.txn)
        guarded(table, abandon, merge.access.txn);
    block_writer_free(&merge.writer);
    buffer_free(&merge.old_rows);
    return result;
}

static int audit(struct table *table, int fd)
{
    int result = table_audit(fd);
    table->audited = result == 0;
    return result == -EUCLEAN ? table_mark_damaged(table) : result;
}

int table_merge(struct table *table, const struct memtable *rows)
{
    int fd = -1;
    mdb_env_get_fd(table->env, &fd);
    TRY(table->audited ? 0 : audit(table, fd));
    return table->damaged ? -EUCLEAN
                          : merge_from(table, memtable_seek(rows, slice_of(NULL, 0)), false);
}

struct opening {
    struct table *table;
    const char *folder;
    size_t map_size;
};

static void on_lmdb_assertion(MDB_env *env, const char *message)
{
    guard_escape();
}

static int open_env(void *context)
{
    const struct opening *opening = context;
    struct table *table = opening->table;
    TRY(lmdb_result(mdb_env_create(&table->env)));
    mdb_env_set_assert(table->env, on_lmdb_assertion);
    mdb_env_set_maxreaders(table->env, READER_LIMIT);
    mdb_env_set_mapsize(table->env, opening->map_size);
    TRY(lmdb_result(mdb_env_open(table->env, opening->folder, MDB_NOTLS, 0600)));

    int fd = -1;
    mdb_env_get_fd(table->env, &fd);
    TRY(system_result(fcntl(fd, F_SETFD, FD_CLOEXEC)));
    MDB_txn *txn = NULL;
    TRY(lmdb_result(mdb_txn_begin(table->env, NULL, MDB_RDONLY, &txn)));
    int code = mdb_dbi_open(txn, NULL, 0, &table->dbi);
    mdb_txn_abort(txn);
    return lmdb_result(code);
}

static int close_env(void *context)
{
    struct table *table = context;
    if (table->env)
        mdb_env_close(TAKE(table->env));
    return 0;
}

static int remove_files(const char *folder)
{
    AUTO_CLOSE int fd = open(folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    TRY(system_result(fd));
    const char *const names[] = {TABLE_DATA_FILE, TABLE_LOCK_FILE};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        if (unlinkat(fd, names[i], 0) < 0 && errno != ENOENT)
            return last_error();
    }
    return 0;
}

static int audit_if_small(struct table *table, const char *folder)
{
    AUTO_CLOSE int parent = open(folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    TRY(system_result(parent));
    AUTO_CLOSE int fd = openat(parent, TABLE_DATA_FILE, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    struct stat status;
    if (fd < 0 || fstat(fd, &status) < 0)
        return errno == ENOENT ? -EUCLEAN : last_error();
    return (size_t)status.st_size <= EARLY_AUDIT_LIMIT ? audit(table, fd) : 0;
}

static int map_file(struct table *table, const char *folder)
{
    int result = -ENOMEM;
    for (size_t size = LARGEST_MAP; result == -ENOMEM && size >= SMALLEST_MAP; size /= 2) {
        guard_run(close_env, table);
        result = guard_run(open_env, &(struct opening){table, folder, size});
    }
    /* A damaged header can ask for a map of any size. */
    return result == -ENOMEM && !table->audited ? -EUCLEAN : result;
}

int table_open(const char *folder, uint64_t salt, bool fresh, struct table **table)
{
    if (mkdir(folder, 0700) < 0 && errno != EEXIST)
        return last_error();
    if (fresh)
        TRY(remove_files(folder));
    struct table *opened = malloc(sizeof *opened);
    if (!opened)
        return -ENOMEM;
    *opened = (struct table){
        .references = 1, .audited = fresh, .salt = salt, .lock = PTHREAD_MUTEX_INITIALIZER};

    int result = fresh ? 0 : audit_if_small(opened, folder);
    if (result == 0)
        result = map_file(opened, folder);
    if (result == 0 && fresh)
        result = merge_from(opened, NULL, true);
    if (result < 0)
        table_unref(opened);
    else
        *table = opened;
    return result;
}

struct table *table_ref(struct table *table)
{
    table->references++;
    return table;
}

void table_unref(struct table *table)
{
    if (!table || --table->references)
        return;
    while (table->idle) {
        struct table_reader *next = table->idle->next;
        free_reader(table->idle);
        table->idle = next;
    }
    guard_run(close_env, table);
    free(table);
}
