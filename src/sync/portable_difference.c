#include <sys/stat.h>

#include "base/map.h"
#include "store/timeline.h"
#include "sync/portable.h"

struct touched_inode {
    uint64_t ino;
    uint64_t from; /* the bytes that any range fact was about lie within these */
    uint64_t to;
    bool attributes;
};

struct touched_name {
    uint64_t directory;
    size_t at; /* in `text` */
    size_t size;
};

struct difference {
    struct view from;
    struct view to;
    struct fact_sink sink;
    enum precision precision;
    struct map indexes; /* of the inodes, by number */
    struct ARRAY(struct touched_inode) inodes;
    struct ARRAY(struct touched_name) names;
    struct buffer text;
    struct pieces old;
    struct pieces new;
    bool differs; /* a fact has been passed about the present inode */
};

static void difference_free(struct difference *difference)
{
    map_free(&difference->indexes);
    free(difference->inodes.items);
    free(difference->names.items);
    buffer_free(&difference->text);
    free(difference->old.items);
    free(difference->new.items);
}

/* The last moment up to which both views see the same changes. A line's id is above its parent's.
 */
static int find_parting(struct view a, struct view b, uint64_t *moment)
{
    while (a.line != b.line) {
        struct view *younger = a.line > b.line ? &a : &b;
        struct line line;
        TRY(reader_line(younger->reader, younger->line, &line));
        *younger = view_of(younger->reader, line.parent, min_u64(younger->moment, line.fork));
    }
    *moment = min_u64(a.moment, b.moment);
    return 0;
}

static int touch_inode(struct difference *difference, const struct fact *fact)
{
    const struct map_slot *slot = map_find(&difference->indexes, fact->ino);
    size_t index = slot ? slot->number : difference->inodes.count;
    if (!slot) {
        TRY(array_push(&difference->inodes, (struct touched_inode){fact->ino, .from = UINT64_MAX}));
        TRY(map_put_number(&difference->indexes, fact->ino, index));
    }
    struct touched_inode *touched = &difference->inodes.items[index];
    touched->attributes |= fact->kind == FACT_ATTRIBUTE;
    if (fact->kind == FACT_RANGE) {
        touched->from = min_u64(touched->from, fact->piece.offset);
        touched->to = max_u64(touched->to, fact->piece.offset + fact->piece.length);
    }
    return 0;
}

static int touch(void *context, const struct change *change)
{
    struct difference *difference = context;
    for (struct facts facts = facts_of(change); facts_next(&facts);) {
        const struct fact *fact = &facts.fact;
        if (fact->kind == FACT_NAME) {
            TRY(array_push(
                &difference->names,
                (struct touched_name){fact->ino, difference->text.size, fact->name.size}));
            put_bytes(&difference->text, fact->name);
        } else if (fact->ino) {
            TRY(touch_inode(difference, fact));
        }
    }
    return buffer_status(&difference->text);
}

static int pass(struct difference *difference, const struct fact *fact)
{
    difference->differs = true;
    return difference->sink.take(difference->sink.context, fact);
}

static int keep_piece(void *pieces, const struct piece *piece)
{
    return array_push((struct pieces *)pieces, *piece);
}

/* What is at `offset` and how far it goes on, as a piece or a hole. `next` only moves forward. */
static struct piece piece_at(const struct pieces *pieces, size_t *next, uint64_t offset,
                             uint64_t end)
{
    while (*next < pieces->count &&
           pieces->items[*next].offset + pieces->items[*next].length <= offset)
        ++*next;
    if (*next == pieces->count)
        return (struct piece){.offset = offset, .length = end - offset};
    struct piece piece = pieces->items[*next];
    if (piece.offset > offset)
        return (struct piece){.offset = offset, .length = piece.offset - offset};
    return piece_cut(piece, offset, piece.offset + piece.length);
}

static int compare_ranges(struct difference *difference, const struct touched_inode *touched)
{
    uint64_t length = touched->to - touched->from;
    difference->old.count = difference->new.count = 0;
    TRY(view_pieces(difference->from, touched->ino, touched->from, length, keep_piece,
                    &difference->old));
    TRY(view_pieces(difference->to, touched->ino, touched->from, length, keep_piece,
                    &difference->new));
    struct fact held = {FACT_RANGE, touched->ino, .piece = {0}};
    size_t next[2] = {0};
    for (uint64_t offset = touched->from; offset < touched->to;) {
        struct piece old = piece_at(&difference->old, &next[0], offset, touched->to);
        struct piece new = piece_at(&difference->new, &next[1], offset, touched->to);
        new.length = min_u64(new.length, old.length);
        offset += new.length;
        if (new.blob.address == old.blob.address &&new.skip == old.skip)
            continue;
        if (held.piece.length && piece_continues(&held.piece, &new)) {
            held.piece.length += new.length;
        } else {
            TRY(held.piece.length ? pass(difference, &held) : 0);
            held.piece = new;
        }
    }
    return held.piece.length ? pass(difference, &held) : 0;
}

static struct slice name_of(const struct buffer *text, const struct touched_name *name)
{
    return name->size ? slice_of(text->data + name->at, name->size) : NO_DATA;
}

static int by_name(const void *left, const void *right, void *text)
{
    const struct touched_name *a = left;
    const struct touched_name *b = right;
    return a->directory != b->directory ? compare_u64(a->directory, b->directory)
                                        : slice_compare(name_of(text, a), name_of(text, b));
}

/* Calls `compare` once for each of the names from `first` on, in order, and takes them away. */
static int compare_each(struct difference *difference, size_t first,
                        int (*compare)(struct difference *, uint64_t ino, struct slice name))
{
    size_t count = difference->names.count - first;
    if (!count)
        return 0;
    struct touched_name *names = difference->names.items + first;
    qsort_r(names, count, sizeof *names, by_name, &difference->text);
    for (size_t i = 0; i < count; i++) {
        if (i == 0 || by_name(&names[i - 1], &names[i], &difference->text))
            TRY(compare(difference, names[i].directory, name_of(&difference->text, &names[i])));
    }
    difference->names.count = first;
    return 0;
}

static int compare_attribute(struct difference *difference, uint64_t ino, struct slice name)
{
    struct slice old = NO_DATA;
    struct fact fact = {FACT_ATTRIBUTE, ino, name, .value = NO_DATA};
    int had = view_attribute(difference->from, ino, name, &old);
    TRY(or_absent(had));
    int has = view_attribute(difference->to, ino, name, &fact.value);
    TRY(or_absent(has));
    fact.present = has == 0;
    return had == has && slice_equal(old, fact.value) ? 0 : pass(difference, &fact);
}

struct gathering {
    struct difference *difference;
    uint64_t ino;
};

static int gather_attribute(void *context, struct slice name, struct slice value)
{
    const struct gathering *gathering = context;
    struct difference *difference = gathering->difference;
    TRY(array_push(&difference->names,
                   (struct touched_name){gathering->ino, difference->text.size, name.size}));
    put_bytes(&difference->text, name);
    return buffer_status(&difference->text);
}

static int compare_attributes(struct difference *difference, uint64_t ino)
{
    size_t first = difference->names.count;
    struct gathering gathering = {difference, ino};
    TRY(view_attributes(difference->from, ino, gather_attribute, &gathering));
    TRY(view_attributes(difference->to, ino, gather_attribute, &gathering));
    return compare_each(difference, first, compare_attribute);
}

static int find_inode(struct view view, uint64_t ino, struct inode *inode)
{
    *inode = (struct inode){0};
    return or_absent(view_inode(view, ino, inode));
}

/* What only this store cannot read is no news, or its damage would spread to the others. */
static bool same_version(const struct inode *a, const struct inode *b)
{
    bool lost = inode_check_content(a) < 0;
    return a->mode == b->mode && a->uid == b->uid && a->gid == b->gid && a->size == b->size &&
           lost == (inode_check_content(b) < 0) && (lost || a->stored == b->stored) &&
           timespec_equal(a->mtime, b->mtime);
}

static int compare_inode(struct difference *difference, const struct touched_inode *touched)
{
    struct inode old;
    struct inode new;
    TRY(find_inode(difference->from, touched->ino, &old));
    TRY(find_inode(difference->to, touched->ino, &new));
    new.folded = old.folded = 0;
    if (!old.links)
        return new.links ? portable_whole(difference->to, &new, difference->sink) : 0;
    if (!new.links) { /* its content stays, for whoever has it open */
        old.links = 0;
        old.stored = S_ISDIR(old.mode) ? 0 : old.stored;
        old.size = S_ISDIR(old.mode) ? 0 : old.size;
        return portable_state(&old, false, difference->sink);
    }
    difference->differs = !same_version(&old, &new);
    TRY(touched->from < touched->to ? compare_ranges(difference, touched) : 0);
    TRY(touched->attributes ? compare_attributes(difference, touched->ino) : 0);
    if (!difference->differs && old.links == new.links &&timespec_equal(old.atime, new.atime) &&
        (difference->precision == BUT_FOR_CTIME || timespec_equal(old.ctime, new.ctime)))
        return 0;
    return portable_state(&new, difference->differs, difference->sink);
}

static int compare_name(struct difference *difference, uint64_t directory, struct slice name)
{
    struct entry old;
    struct entry new;
    int result = view_lookup(difference->from, directory, name, &old);
    TRY(or_absent(result));
    result = view_lookup(difference->to, directory, name, &new);
    TRY(or_absent(result));
    if (old.target == new.target)
        return 0;
    return pass(difference,
                &(struct fact){FACT_NAME, directory, name, .target = new.target, new.type});
}

static int by_ino(const void *a, const void *b)
{
    return compare_u64(((const struct touched_inode *)a)->ino,
                       ((const struct touched_inode *)b)->ino);
}

int portable_difference(struct view from, struct view to, enum precision precision,
                        struct fact_sink sink)
{
    CLEANUP(difference_free)
    struct difference difference = {from, to, sink, .precision = precision};
    uint64_t parting = 0;
    TRY(find_parting(from, to, &parting));
    TRY(timeline_each(from, parting, NEWEST_FIRST, touch, &difference));
    TRY(timeline_each(to, parting, NEWEST_FIRST, touch, &difference));
    array_sort(&difference.inodes, by_ino);
    for (size_t i = 0; i < difference.inodes.count; i++)
        TRY(compare_inode(&difference, &difference.inodes.items[i]));
    return compare_each(&difference, 0, compare_name);
}
