#include "plain/batch.h"

#include "plain/bytes.h"
#include "plain/ledger.h"
#include "store/content.h"

/* Other writers wait while a change is appended. */
#define DATA_LIMIT (4 * MIB)
#define ORDER_LIMIT 2048
#define INOS_AT_ONCE 64

struct run {
    enum {
        RUN_HOLE,
        RUN_DATA,
        RUN_AHEAD, /* it is in the carrier */
    } kind;
    struct piece piece;
};

struct order {
    bool is_binding;
    bool done;
    uint64_t ino;      /* that is set, or bound */
    uint64_t expected; /* the change that left its state; 0 for a new one */
    size_t value;      /* where the name or the attributes start in `values` */
    size_t value_size;
    bool steady;
    unsigned lacks;
    struct stat status;
    union {
        struct {
            struct inode inode;
            size_t first_run;
            size_t end_run;
            uint64_t carrier;
        };
        struct {
            uint64_t directory;
            uint64_t old;
            uint64_t old_change;
        };
    };
};

void batch_free(struct batch *batch)
{
    free(batch->orders.items);
    free(batch->runs.items);
    buffer_free(&batch->data);
    buffer_free(&batch->values);
    map_free(&batch->changes);
    free(batch->spare_inos.items);
}

static int new_ino(struct batch *batch, uint64_t *ino)
{
    struct numbers *spare = &batch->spare_inos;
    if (spare->count == 0) {
        AUTO_EDIT edit;
        uint64_t inos[INOS_AT_ONCE];
        TRY(edit_begin(&edit, batch->copy->store, MAIN_LINE, batch->op, &batch->actor));
        for (size_t i = 0; i < INOS_AT_ONCE; i++)
            TRY(volume_new_ino(batch->copy->volume, &edit, &inos[i]));
        for (size_t i = INOS_AT_ONCE; i-- > 0;)
            TRY(array_push(spare, inos[i]));
    }
    *ino = spare->items[--spare->count];
    return 0;
}

/* One commit. A change has one fact for each inode, so they are gathered here first. */
struct commit {
    struct batch *batch;
    struct edit edit;
    struct map inodes;
};

static void commit_end(struct commit *commit)
{
    edit_end(&commit->edit);
    map_free_pointers(&commit->inodes);
}

/* The inode as the orders so far leave it; all zeroes if there is none. */
static int peek(struct commit *commit, uint64_t ino, struct inode *inode)
{
    const struct inode *gathered = map_pointer(&commit->inodes, ino);
    *inode = gathered ? *gathered : (struct inode){0};
    return gathered ? 0 : or_absent(view_inode(commit->edit.view, ino, inode));
}

static int gather(struct commit *commit, const struct inode *inode)
{
    struct inode *gathered = map_pointer(&commit->inodes, inode->ino);
    if (!gathered) {
        AUTO_FREE struct inode *made = malloc(sizeof *made);
        TRY(made ? map_put_pointer(&commit->inodes, inode->ino, made) : -ENOMEM);
        gathered = TAKE(made);
    }
    *gathered = *inode;
    return 0;
}

static bool is_as_expected(const struct commit *commit, const struct inode *inode, uint64_t change)
{
    return inode->change == change ||
           (inode->change && map_find(&commit->batch->changes, inode->change));
}

struct restating {
    struct edit *edit;
    uint64_t ino;
};

static int restate(void *context, const struct piece *piece)
{
    const struct restating *restating = context;
    edit_range(restating->edit, restating->ino, *piece);
    return 0;
}

static int state_content(struct commit *commit, const struct order *order, struct inode *inode)
{
    struct edit *edit = &commit->edit;
    uint64_t size = order->inode.size;
    uint64_t lost = 0;
    for (size_t i = order->first_run; i < order->end_run; i++) {
        const struct run *run = &commit->batch->runs.items[i];
        struct piece piece = run->piece;
        if (run->kind == RUN_AHEAD && order->carrier == order->ino)
            continue;
        if (order->expected)
            TRY(view_stored(edit->view, order->ino, piece.offset, piece.length, &lost));
        inode->stored += (run->kind == RUN_HOLE ? 0 : piece.length) - lost;
        if (run->kind == RUN_AHEAD)
            TRY(view_pieces(edit->view, order->carrier, piece.offset, piece.length, restate,
                            &(struct restating){edit, order->ino}));
        else
            edit_range(edit, order->ino, piece);
    }
    if (size < inode->size) {
        TRY(view_stored(edit->view, order->ino, size, inode->size - size, &lost));
        inode->stored -= lost;
        edit_shrink(edit, order->ino, inode->size, size);
    }
    return 0;
}

static int carry_out_setting(struct commit *commit, struct order *order)
{
    struct inode inode;
    TRY(peek(commit, order->ino, &inode));
    if (order->expected && !(inode.links && is_as_expected(commit, &inode, order->expected)))
        return 0;
    if (S_ISREG(order->inode.mode))
        TRY(state_content(commit, order, &inode));
    struct inode wanted = order->inode;
    wanted.links = inode.links;
    wanted.size = S_ISDIR(wanted.mode) ? inode.size : wanted.size;
    wanted.stored = inode.stored;
    wanted.change = inode.change;
    wanted.version = order->expected ? 0 : inode.version;
    struct attribute each;
    struct slice changes = slice_after(buffer_slice(&commit->batch->values), order->value);
    struct decoder rest = decoder_of(slice_of(changes.data, order->value_size));
    while (attributes_next(&rest, &each))
        edit_attribute(&commit->edit, order->ino, each.name, each.present ? &each.value : NULL);
    order->done = true;
    return gather(commit, &wanted);
}

static int may_bind(struct commit *commit, const struct order *order, struct slice name,
                    struct inode *old, struct inode *new)
{
    struct entry entry;
    TRY(or_absent(view_lookup(commit->edit.view, order->directory, name, &entry)));
    if (entry.target != order->old)
        return 0;
    TRY(order->old ? peek(commit, order->old, old) : 0);
    TRY(order->ino ? peek(commit, order->ino, new) : 0);
    bool may_go =
        S_ISDIR(old->mode) ? old->size == 0 : is_as_expected(commit, old, order->old_change);
    return may_go && new->ino == order->ino &&is_as_expected(commit, new, order->expected);
}

static int carry_out_binding(struct commit *commit, struct order *order)
{
    struct slice name = slice_of(commit->batch->values.data + order->value, order->value_size);
    struct inode directory;
    struct inode old = {0};
    struct inode new = {0};
    TRY(peek(commit, order->directory, &directory));
    int allowed = directory.links ? may_bind(commit, order, name, &old, &new) : 0;
    if (allowed <= 0)
        return allowed;
    directory.size += (uint64_t)(order->ino != 0) - (order->old && directory.size);
    directory.links += (uint32_t)S_ISDIR(new.mode) - (S_ISDIR(old.mode) && directory.links > 2);
    directory.version = 0;
    old.links = S_ISDIR(old.mode) || old.links == 0 ? 0 : old.links - 1;
    new.links += S_ISDIR(new.mode) ? 2 : 1;
    TRY(gather(commit, &directory));
    TRY(old.ino ? gather(commit, &old) : 0);
    TRY(new.ino ? gather(commit, &new) : 0);
    edit_name(&commit->edit, order->directory, name, new.ino, new.mode);
    order->done = true;
    return 0;
}

/* The data of the file that is being read goes into its carrier. */
static int send_ahead(struct commit *commit)
{
    struct batch *batch = commit->batch;
    struct inode *carrier = &batch->carrier;
    for (size_t i = batch->first_run; i < batch->runs.count; i++) {
        struct run *run = &batch->runs.items[i];
        if (run->kind != RUN_DATA)
            continue;
        edit_range(&commit->edit, carrier->ino, run->piece);
        carrier->stored += run->piece.length;
        run->kind = RUN_AHEAD;
    }
    TRY(gather(commit, carrier));
    carrier->change = commit->edit.change.number;
    carrier->version = carrier->version ? carrier->version : carrier->change;
    return 0;
}

static int stamp_order(struct commit *commit, const struct order *order)
{
    struct copy *copy = commit->batch->copy;
    const struct inode *old =
        order->is_binding && order->old ? map_pointer(&commit->inodes, order->old) : NULL;
    if (old && old->links == 0)
        TRY(stamp_put(copy, old->ino, 0));
    if (order->steady)
        return stamp_put(copy, order->ino,
                         stamp_of(&order->status, commit->edit.change.number, order->lacks));
    return order->is_binding ? 0 : stamp_put(copy, order->ino, STAMP_SEEN | order->lacks);
}

static int make_change(struct batch *batch, uint64_t *number)
{
    CLEANUP(commit_end) struct commit commit = {.batch = batch};
    TRY(edit_begin(&commit.edit, batch->copy->store, MAIN_LINE, batch->op, &batch->actor));
    for (size_t i = 0; i < batch->orders.count; i++) {
        struct order *order = &batch->orders.items[i];
        TRY(order->is_binding ? carry_out_binding(&commit, order)
                              : carry_out_setting(&commit, order));
    }
    TRY(batch->carrier.ino ? send_ahead(&commit) : 0);
    if (commit.inodes.count == 0)
        return 0;
    for (const struct map_slot *slot = NULL; (slot = map_next(&commit.inodes, slot));)
        edit_inode(&commit.edit, slot->pointer);
    TRY(edit_commit(&commit.edit, buffer_slice(&batch->data)));
    edit_end(&commit.edit);
    *number = batch->copy->scanned = commit.edit.change.number;
    copy_renew(batch->copy);
    for (size_t i = 0; i < batch->orders.count; i++)
        TRY(batch->orders.items[i].done ? stamp_order(&commit, &batch->orders.items[i]) : 0);
    return map_put_number(&batch->changes, *number, 1);
}

/* Stops while the store still has room to say how far it got. */
static int check_room(struct batch *batch)
{
    struct statvfs disk;
    TRY(store_space(batch->copy->store, &disk));
    batch->no_room = batch->data.size && disk.f_blocks &&
                     disk.f_bavail * disk.f_frsize < batch->data.size + SPACE_MARGIN;
    return batch->no_room ? -ENOSPC : 0;
}

static int publish(struct batch *batch)
{
    struct copy *copy = batch->copy;
    uint64_t number = 0;
    TRY(buffer_status(&batch->data));
    TRY(buffer_status(&batch->values));
    TRY(check_room(batch));
    TRY(make_change(batch, &number));
    if (number == 0)
        return 0;
    if (batch->moves_base && number == copy->standing.base + 1)
        copy->standing.base = number;
    /* What has gone ahead is safe from pruning only while it is newer than the noted base. */
    if (batch->moves_base && !batch->carrier.ino)
        TRY(standing_save(copy));
    return volume_announce(copy->volume, number - 1, number);
}

/* Keeps the runs of the file that is being read. */
static int flush(struct batch *batch)
{
    TRY(batch->dry_run ? 0 : publish(batch));
    size_t kept = 0;
    for (size_t i = batch->first_run; i < batch->runs.count; i++)
        batch->runs.items[kept++] = batch->runs.items[i];
    batch->runs.count = kept;
    batch->first_run = batch->orders.count = 0;
    buffer_clear(&batch->data);
    buffer_clear(&batch->values);
    return 0;
}

int batch_commit(struct batch *batch, bool in_any_case)
{
    bool large = batch->orders.count >= ORDER_LIMIT ||
                 batch->data.size + batch->values.size >= DATA_LIMIT / 2;
    return large || (in_any_case && batch->orders.count) ? flush(batch) : 0;
}

struct intake {
    struct batch *batch;
    const struct inode *inode;
    bool is_new;
};

static int make_room_for_data(const struct intake *intake)
{
    struct batch *batch = intake->batch;
    if (batch->data.size < DATA_LIMIT)
        return 0;
    if (!batch->carrier.ino) {
        batch->carrier = *intake->inode;
        TRY(intake->is_new ? 0 : new_ino(batch, &batch->carrier.ino));
    }
    return flush(batch);
}

static int take_difference(void *context, const struct difference *difference)
{
    struct batch *batch = ((const struct intake *)context)->batch;
    TRY(make_room_for_data(context));
    struct run run = {RUN_HOLE, {.offset = difference->offset, .length = difference->bytes.size}};
    if (!difference->is_hole) {
        run.kind = RUN_DATA;
        run.piece.blob.address = OWN_BLOB;
        run.piece.skip = (uint32_t)batch->data.size;
        put_bytes(&batch->data, difference->bytes);
    }
    struct run *runs = batch->runs.items;
    size_t count = batch->runs.count;
    if (count > batch->first_run && runs[count - 1].kind == run.kind &&
        piece_continues(&runs[count - 1].piece, &run.piece))
        runs[count - 1].piece.length += run.piece.length;
    else
        TRY(array_push(&batch->runs, run));
    return batch->dry_run;
}

/* A second write within one tick of the file system's clock would leave the times as they are. */
static bool is_fresh(const struct stat *status)
{
    struct timespec now = clock_split(clock_wall());
    time_t seconds = status->st_mtim.tv_sec;
    if (seconds < now.tv_sec - 3 || seconds > now.tv_sec + 3)
        return false;
    int64_t age = (now.tv_sec - seconds) * SECOND + now.tv_nsec - status->st_mtim.tv_nsec;
    return status->st_mtim.tv_nsec == 0 || age < 10 * MILLISECOND;
}

/* 1 if it differs. Symlinks and devices are here only if they are new or equal. */
static int read_content(struct batch *batch, struct node *node, const struct state *known,
                        struct inode *inode, struct buffer *attributes)
{
    bool is_new = !known->inode.ino;
    if (S_ISLNK(inode->mode) && is_new) {
        AUTO_BUFFER target = {0};
        TRY(node_target(node, &target));
        inode->size = target.size;
        put_attribute(attributes, (struct attribute){SYMLINK_TARGET, true, buffer_slice(&target)});
    }
    if (!S_ISREG(inode->mode))
        return buffer_status(attributes);
    TRY(bytes_compare(node, known, take_difference, &(struct intake){batch, inode, is_new}));
    return batch->runs.count > batch->first_run || inode->size != known->inode.size;
}

static int read_node(struct batch *batch, struct node *node, const struct state *known,
                     struct reading *reading)
{
    struct order order = {.expected = known->inode.change, .lacks = reading->lacks};
    AUTO_BUFFER attributes = {0};
    bool fresh = is_fresh(&node->status);
    int differs = metadata_read(node, known, order.lacks, &order.inode, &attributes);
    TRY(differs);
    TRY(known->inode.ino ? 0 : new_ino(batch, &order.inode.ino));
    int edited = read_content(batch, node, known, &order.inode, &attributes);
    TRY(edited);
    if (edited) { /* its time is now the user's */
        order.inode.mtime = node->status.st_mtim;
        order.lacks &= ~(unsigned)LACKS_TIME;
    }
    order.steady = S_ISDIR(order.inode.mode) || (!fresh && !node_has_moved(node));
    TRY(node->lifted ? node_settle(node) : 0);
    order.status = node->status;
    order.ino = order.inode.ino;
    *reading = (struct reading){order.ino, order.lacks, differs || edited, order.steady};
    if (!reading->changed)
        return 0;
    order.first_run = batch->first_run;
    order.end_run = batch->runs.count;
    order.carrier = batch->carrier.ino;
    order.value = batch->values.size;
    order.value_size = attributes.size;
    put_bytes(&batch->values, buffer_slice(&attributes));
    return array_push(&batch->orders, order);
}

int batch_read(struct batch *batch, struct node *node, const struct state *known,
               struct reading *reading)
{
    int result = read_node(batch, node, known, reading);
    if (result < 0)
        batch->runs.count = batch->first_run;
    batch->first_run = batch->runs.count;
    batch->carrier = (struct inode){0};
    return result;
}

int batch_bind(struct batch *batch, const struct binding *binding)
{
    struct order order = {
        .is_binding = true,
        .ino = binding->target,
        .expected = binding->target_change,
        .value = batch->values.size,
        .value_size = strlen(binding->name),
        .steady = binding->status != NULL,
        .directory = binding->directory,
        .old = binding->old.ino,
        .old_change = binding->old.change,
    };
    if (binding->status)
        order.status = *binding->status;
    put_bytes(&batch->values, slice_text(binding->name));
    return array_push(&batch->orders, order);
}
