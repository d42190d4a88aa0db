#include "store/pack/plan.h"

#include <sys/stat.h>

#include "store/content.h"

#define HEAD_WORK 256

struct planned_file {
    uint64_t version;
    uint64_t size;
    uint32_t kin; /* leads, step by step, to the first file of its family */
    uint32_t run;
    uint32_t newest; /* the order of its last stretch */
    bool stated;     /* an inode fact has been seen */
};

struct plan plan_of(struct job *job, uint64_t start, const struct ranges *live)
{
    return (struct plan){.job = job, .live = live, .range = {start, start}};
}

void plan_free(struct plan *plan)
{
    free(plan->stretches.items);
    free(plan->ancestors.items);
    free(plan->files.items);
    map_free(&plan->file_index);
    *plan = (struct plan){0};
}

/* Data that no fact places belongs to the file of this number. */
#define NO_FILE INO_LIMIT

static int file_of(struct plan *plan, uint64_t ino, uint32_t *file)
{
    const struct map_slot *slot = map_find(&plan->file_index, ino);
    *file = (uint32_t)(slot ? slot->number : plan->files.count);
    if (slot)
        return 0;
    TRY(array_push(&plan->files, (struct planned_file){.kin = *file}));
    return map_put_number(&plan->file_index, ino, *file);
}

static uint32_t family_of(struct plan *plan, uint32_t file)
{
    struct planned_file *files = plan->files.items;
    while (files[file].kin != file)
        file = files[file].kin = files[files[file].kin].kin;
    return file;
}

static int add_ancestor(struct plan *plan, uint32_t file, const struct change *change, uint64_t ino,
                        uint64_t moment)
{
    return array_push(&plan->ancestors, (struct ancestor){file, change->line, ino, moment});
}

static int note_inode(struct plan *plan, const struct change *change, const struct inode *inode)
{
    uint32_t index = 0;
    TRY(file_of(plan, inode->ino, &index));
    struct planned_file *file = &plan->files.items[index];
    if (!file->stated && inode->previous) {
        TRY(add_ancestor(plan, index, change, inode->ino, plan->first_change - 1));
        /* The range starts in the middle of a save, which may have begun by truncating. */
        if (inode->version < plan->first_change && change->blob.size)
            TRY(add_ancestor(plan, index, change, inode->ino, inode->version - 1));
    }
    if (inode->version != file->version)
        file->run = 2 * (uint32_t)plan->stretches.count;
    file->stated = true;
    file->version = inode->version;
    file->size = inode->size;
    return 0;
}

/* The regular file that last had the name, or 0. */
static uint64_t last_holder(struct plan *plan, const struct change *change, const struct fact *fact)
{
    AUTO_READER reader;
    store_begin(plan->job->store, &reader);
    struct view view = view_of(&reader, change->line, change->number - 1);
    struct entry entry;
    int result = view_lookup(view, fact->ino, fact->name, &entry);
    if (result == -ENOENT && entry.change)
        result = view_lookup(view_at(view, entry.change - 1), fact->ino, fact->name, &entry);
    return result == 0 && S_ISREG(entry.type) ? entry.target : 0;
}

static int note_name(struct plan *plan, const struct change *change, const struct fact *fact)
{
    uint64_t holder = last_holder(plan, change, fact);
    if (!holder)
        return 0;
    size_t count = plan->files.count;
    uint32_t old = 0;
    uint32_t new = 0;
    TRY(file_of(plan, holder, &old));
    if (old == count)
        TRY(add_ancestor(plan, old, change, holder, plan->first_change - 1));
    TRY(file_of(plan, fact->target, &new));
    old = family_of(plan, old);
    new = family_of(plan, new);
    plan->files.items[max_u64(old, new)].kin = (uint32_t)min_u64(old, new);
    return 0;
}

static int add_piece(struct plan *plan, uint64_t ino, struct piece piece)
{
    if (piece.length == 0)
        return 0;
    uint32_t index = 0;
    TRY(file_of(plan, ino, &index));
    struct planned_file *file = &plan->files.items[index];
    uint64_t key = piece.blob.address + piece.skip;
    for (struct range rest = {key, key + piece.length}, part;
         ranges_take(plan->live, &rest, &part);) {
        file->newest = (uint32_t)plan->stretches.count;
        TRY(array_push(&plan->stretches, (struct stretch){
                                             .address = piece.blob.address,
                                             .offset = piece.offset + (part.from - key),
                                             .blob_size = piece.blob.size,
                                             .skip = (uint32_t)(part.from - piece.blob.address),
                                             .length = (uint32_t)(part.to - part.from),
                                             .file = index,
                                             .run = file->run,
                                             .family = file->newest,
                                         }));
    }
    return 0;
}

static int add_unplaced(struct plan *plan, struct blob blob, uint32_t from, uint32_t to)
{
    return add_piece(plan, NO_FILE, (struct piece){blob.address + from, to - from, blob, from});
}

/* `placed` is how much of the blob has been added. */
static int add_change(struct plan *plan, const struct change *change, uint32_t *placed)
{
    if (!plan->first_change)
        plan->first_change = change->number;
    for (struct facts facts = facts_of(change); facts_next(&facts);) {
        const struct fact *fact = &facts.fact;
        if (fact->kind == FACT_INODE && S_ISREG(fact->inode.mode))
            TRY(note_inode(plan, change, &fact->inode));
        if (fact->kind == FACT_NAME && S_ISREG(fact->type))
            TRY(note_name(plan, change, fact));
    }
    for (struct facts facts = facts_of(change); change->blob.size && facts_next(&facts);) {
        const struct piece *piece = &facts.fact.piece;
        if (facts.fact.kind != FACT_RANGE || piece->blob.address != change->blob.address ||
            piece->blob.size != change->blob.size || piece->skip < *placed)
            continue;
        TRY(add_unplaced(plan, change->blob, *placed, piece->skip));
        TRY(add_piece(plan, facts.fact.ino, *piece));
        *placed = piece->skip + (uint32_t)piece->length;
    }
    return 0;
}

static int add_record(void *context, const struct record *record)
{
    struct plan *plan = context;
    struct blob blob = record_blob(record);
    plan->bytes += ranges_count(plan->live, blob.address, blob.address + blob.size);
    struct change change;
    uint32_t placed = 0;
    if (change_decode(record_body(record), blob, &change) == 0)
        TRY(add_change(plan, &change, &placed));
    TRY(add_unplaced(plan, blob, placed, blob.size));
    return job_step(plan->job, 0, HEAD_WORK + record->body_size);
}

static int refuse_loss(void *context, uint64_t from, uint64_t to, bool lost)
{
    const struct plan *plan = context;
    return job_meet_damage(plan->job, from, to, lost);
}

/* A segment is read by its own heads, which still name the blobs of changes that were dropped. */
int plan_add(struct plan *plan, struct unit unit)
{
    plan->range.to = unit.range.to;
    return log_replay_range(plan->job->log, unit.pack ? plan->job->shelf : NULL, unit.range,
                            &(struct replay){add_record, refuse_loss, .context = plan});
}

/* Finds what each file shows at the end, by sweeping its offsets with the stretches in a heap. */
struct overlay {
    struct plan *plan;
    struct stretches parts;
    struct ARRAY(struct stretch *) heap; /* the newest on top */
};

static uint64_t end_of(const struct stretch *stretch)
{
    return stretch->offset + stretch->length;
}

static int heap_push(struct overlay *overlay, struct stretch *stretch)
{
    TRY(array_push(&overlay->heap, stretch));
    struct stretch **heap = overlay->heap.items;
    size_t at = overlay->heap.count - 1;
    for (; at && heap[(at - 1) / 2]->family < stretch->family; at = (at - 1) / 2)
        heap[at] = heap[(at - 1) / 2];
    heap[at] = stretch;
    return 0;
}

static void heap_pop(struct overlay *overlay)
{
    struct stretch **heap = overlay->heap.items;
    size_t count = --overlay->heap.count;
    size_t at = 0;
    for (size_t child = 1; child < count; at = child, child = 2 * at + 1) {
        child += child + 1 < count && heap[child + 1]->family > heap[child]->family;
        if (heap[child]->family <= heap[count]->family)
            break;
        heap[at] = heap[child];
    }
    heap[at] = heap[count];
}

/* Moves the front of the stretch, up to the offset `to`, to the parts. */
static int cut_front(struct overlay *overlay, struct stretch *stretch, uint64_t to, bool current)
{
    struct plan *plan = overlay->plan;
    while (stretch->offset < to) {
        struct stretch part = *stretch;
        part.length = (uint32_t)min_u64(to - part.offset, SLAB_SIZE - part.offset % SLAB_SIZE);
        part.family = family_of(plan, part.file);
        if (current)
            part.run = 2 * plan->files.items[part.file].newest + 1;
        struct stretch *last =
            overlay->parts.count ? &overlay->parts.items[overlay->parts.count - 1] : NULL;
        if (last && last->address == part.address && last->skip + last->length == part.skip &&
            last->run == part.run && end_of(last) == part.offset && part.offset % SLAB_SIZE)
            last->length += part.length;
        else
            TRY(array_push(&overlay->parts, part));
        stretch->offset += part.length;
        stretch->skip += part.length;
        stretch->length -= part.length;
    }
    return 0;
}

static int overlay_file(struct overlay *overlay, struct stretch *stretches, size_t count)
{
    uint64_t size = overlay->plan->files.items[stretches[0].file].size;
    overlay->heap.count = 0;
    size_t next = 0;
    for (uint64_t at = 0; at < size && (next < count || overlay->heap.count);) {
        while (next < count && stretches[next].offset <= at)
            TRY(heap_push(overlay, &stretches[next++]));
        while (overlay->heap.count && end_of(overlay->heap.items[0]) <= at)
            heap_pop(overlay);
        uint64_t to = next < count ? min_u64(size, stretches[next].offset) : size;
        if (overlay->heap.count) {
            struct stretch *top = overlay->heap.items[0];
            to = min_u64(to, end_of(top));
            TRY(cut_front(overlay, top, at, false));
            TRY(cut_front(overlay, top, to, true));
        }
        at = to;
    }
    for (size_t i = 0; i < count; i++)
        TRY(cut_front(overlay, &stretches[i], end_of(&stretches[i]), false));
    return 0;
}

static int by_place(const void *left, const void *right)
{
    const struct stretch *a = left;
    const struct stretch *b = right;
    return a->file != b->file ? compare_u64(a->file, b->file) : compare_u64(a->offset, b->offset);
}

static int by_layout(const void *left, const void *right)
{
    const struct stretch *a = left;
    const struct stretch *b = right;
    if (a->family != b->family)
        return compare_u64(a->family, b->family);
    if (a->offset / SLAB_SIZE != b->offset / SLAB_SIZE)
        return compare_u64(a->offset, b->offset);
    if (a->run != b->run)
        return compare_u64(b->run, a->run);
    int order = by_place(a, b);
    return order ? order : compare_u64(b->address, a->address);
}

static int by_family(const void *a, const void *b)
{
    return compare_u64(((const struct ancestor *)a)->family, ((const struct ancestor *)b)->family);
}

int plan_order(struct plan *plan)
{
    array_sort(&plan->stretches, by_place);
    struct overlay overlay = {.plan = plan};
    struct stretch *stretches = plan->stretches.items;
    int result = 0;
    for (size_t from = 0, to = 0; result == 0 && from < plan->stretches.count; from = to) {
        while (to < plan->stretches.count && stretches[to].file == stretches[from].file)
            to++;
        result = overlay_file(&overlay, stretches + from, to - from);
    }
    free(overlay.heap.items);
    free(stretches);
    plan->stretches = overlay.parts;
    array_sort(&plan->stretches, by_layout);

    for (size_t i = 0; i < plan->ancestors.count; i++)
        plan->ancestors.items[i].family = family_of(plan, plan->ancestors.items[i].family);
    array_sort(&plan->ancestors, by_family);
    return result;
}
