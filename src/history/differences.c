#include "history/differences.h"

#include <sys/stat.h>

#include "base/error.h"
#include "base/map.h"
#include "store/content.h"
#include "store/timeline.h"

#define COMPARED_AT_ONCE (256 * KIB)

void differences_free(struct differences *differences)
{
    free(differences->inodes.items);
    free(differences->names.items);
    buffer_free(&differences->bytes);
}

int views_common(struct view a, struct view b, struct view *common)
{
    /* A line's number is above its parent's. */
    while (a.line != b.line) {
        struct view *younger = a.line > b.line ? &a : &b;
        struct line line;
        TRY(reader_line(a.reader, younger->line, &line));
        *younger = view_of(a.reader, line.parent, min_u64(line.fork, younger->moment));
    }
    *common = view_at(a, min_u64(a.moment, b.moment));
    return 0;
}

/* What the changes between two views have facts about. */
struct mentions {
    struct map inodes;
    struct buffer names; /* each a directory and a string, with repeats */
};

static void mentions_free(struct mentions *mentions)
{
    map_free(&mentions->inodes);
    buffer_free(&mentions->names);
}

static int note_change(void *context, const struct change *change)
{
    struct mentions *mentions = context;
    for (struct facts facts = facts_of(change); facts_next(&facts);) {
        if (facts.fact.kind == FACT_INODE)
            TRY(map_put_number(&mentions->inodes, facts.fact.ino, 0));
        if (facts.fact.kind == FACT_NAME) {
            put_u64(&mentions->names, facts.fact.ino);
            put_string(&mentions->names, facts.fact.name);
        }
    }
    return buffer_status(&mentions->names);
}

/* The changes that `view` sees and `common` does not. */
static int note_changes(struct view view, struct view common, struct mentions *mentions)
{
    while (view.line != common.line) {
        struct line line;
        TRY(reader_line(view.reader, view.line, &line));
        TRY(timeline_each(view, line.id, NEWEST_FIRST, note_change, mentions));
        view = view_of(view.reader, line.parent, min_u64(line.fork, view.moment));
    }
    return timeline_each(view, common.moment, NEWEST_FIRST, note_change, mentions);
}

static int compare_names(const void *first, const void *second)
{
    const struct name_difference *a = first;
    const struct name_difference *b = second;
    int order = compare_u64(a->directory, b->directory);
    return order ? order : slice_compare(a->name, b->name);
}

static int sift_inodes(struct view before, struct view after, const struct map *inodes,
                       struct differences *differences)
{
    for (struct map_slot *slot = NULL; (slot = map_next(inodes, slot));)
        TRY(array_push(&differences->inodes, slot->key));
    array_sort(&differences->inodes, compare_numbers);
    size_t kept = 0;
    for (size_t i = 0; i < differences->inodes.count; i++) {
        uint64_t ino = differences->inodes.items[i];
        struct state old;
        struct state new;
        TRY(state_read(before, ino, &old));
        TRY(state_read(after, ino, &new));
        if ((state_exists(&old) || state_exists(&new)) && old.inode.change != new.inode.change)
            differences->inodes.items[kept++] = ino;
    }
    differences->inodes.count = kept;
    return 0;
}

static int target_of(struct view view, const struct name_difference *name, uint64_t *target)
{
    struct entry entry;
    int result = view_lookup(view, name->directory, name->name, &entry);
    *target = entry.target;
    return or_absent(result);
}

static int sift_names(struct view before, struct view after, struct differences *differences)
{
    for (struct decoder names = decoder_of(buffer_slice(&differences->bytes)); names.rest.size;) {
        struct name_difference name = {.directory = get_u64(&names)};
        name.name = get_string(&names);
        TRY(array_push(&differences->names, name));
    }
    array_sort(&differences->names, compare_names);
    size_t kept = 0;
    struct name_difference name = {0};
    for (size_t i = 0; i < differences->names.count; i++) {
        if (compare_names(&name, &differences->names.items[i]) == 0)
            continue;
        name = differences->names.items[i];
        TRY(target_of(before, &name, &name.before));
        TRY(target_of(after, &name, &name.after));
        if (name.before != name.after)
            differences->names.items[kept++] = name;
    }
    differences->names.count = kept;
    return 0;
}

int differences_find(struct view before, struct view after, struct differences *differences)
{
    struct view common;
    CLEANUP(mentions_free) struct mentions mentions = {0};
    TRY(views_common(before, after, &common));
    TRY(note_changes(before, common, &mentions));
    TRY(note_changes(after, common, &mentions));
    differences->bytes = mentions.names;
    mentions.names = (struct buffer){0};
    TRY(sift_inodes(before, after, &mentions.inodes, differences));
    return sift_names(before, after, differences);
}

int state_read(struct view view, uint64_t ino, struct state *state)
{
    state->view = view;
    int result = ino && ino < INO_LIMIT ? view_inode(view, ino, &state->inode) : -ENOENT;
    if (result == -ENOENT)
        state->inode = (struct inode){.ino = ino};
    return or_absent(result);
}

int state_lookup(struct view view, uint64_t directory, struct slice name, struct state *state)
{
    struct entry entry;
    TRY(or_absent(view_lookup(view, directory, name, &entry)));
    return state_read(view, entry.target, state);
}

/* The view of the line that made the state, through which its own view sees it. */
static struct view origin_of(const struct state *state)
{
    struct view view = state->view;
    struct line line;
    while (state->inode.change < view.line && reader_line(view.reader, view.line, &line) == 0)
        view = view_of(view.reader, line.parent, min_u64(line.fork, view.moment));
    return view;
}

/* Change numbers are unique across lines. A dropped state stands for many, though. */
static bool are_one_state(const struct state *a, const struct state *b)
{
    if (a->inode.ino != b->inode.ino || a->inode.change != b->inode.change)
        return false;
    return !a->inode.dropped || origin_of(a).moment == origin_of(b).moment;
}

static int collect_piece(void *pieces, const struct piece *piece)
{
    return array_push((struct pieces *)pieces, *piece);
}

/* Drops the pieces that end by `offset`, and gives the data or the hole that starts there. */
static struct piece piece_at(const struct pieces *pieces, size_t *next, uint64_t offset,
                             uint64_t size)
{
    while (*next < pieces->count &&
           pieces->items[*next].offset + pieces->items[*next].length <= offset)
        ++*next;
    if (*next == pieces->count)
        return (struct piece){.offset = offset, .length = size - offset};
    struct piece piece = pieces->items[*next];
    if (piece.offset > offset)
        return (struct piece){.offset = offset, .length = piece.offset - offset};
    return piece_cut(piece, offset, piece.offset + piece.length);
}

static int same_range(const struct state *a, const struct state *b, uint64_t offset, size_t length,
                      struct buffer *room)
{
    buffer_clear(room);
    uint8_t *bytes = buffer_extend(room, 2 * length);
    if (!bytes)
        return -ENOMEM;
    int result = view_read(a->view, &a->inode, offset, bytes, length);
    if (result == 0)
        result = view_read(b->view, &b->inode, offset, bytes + length, length);
    if (result < 0)
        return result == -EUCLEAN || result == -ENOMEM ? result : 0;
    return memcmp(bytes, bytes + length, length) == 0;
}

static int same_bytes(const struct state *a, const struct state *b)
{
    uint64_t size = a->inode.size;
    AUTO_ARRAY struct pieces of_a = {0};
    AUTO_ARRAY struct pieces of_b = {0};
    AUTO_BUFFER room = {0};
    TRY(view_pieces(a->view, a->inode.ino, 0, size, collect_piece, &of_a));
    TRY(view_pieces(b->view, b->inode.ino, 0, size, collect_piece, &of_b));
    size_t next[2] = {0};
    int same = 1;
    for (uint64_t offset = 0, length = 0; offset < size && same > 0; offset += length) {
        struct piece x = piece_at(&of_a, &next[0], offset, size);
        struct piece y = piece_at(&of_b, &next[1], offset, size);
        length = min_u64(x.length, y.length);
        if (x.blob.address != y.blob.address || x.skip != y.skip) {
            length = min_u64(length, COMPARED_AT_ONCE);
            same = same_range(a, b, offset, length, &room);
        }
    }
    return same;
}

static int same_target(const struct state *a, const struct state *b)
{
    struct slice targets[2];
    int result = view_attribute(a->view, a->inode.ino, SYMLINK_TARGET, &targets[0]);
    if (result == 0)
        result = view_attribute(b->view, b->inode.ino, SYMLINK_TARGET, &targets[1]);
    if (result < 0)
        return or_absent(result);
    return slice_equal(targets[0], targets[1]);
}

int states_same_content(const struct state *a, const struct state *b)
{
    uint32_t mode = a->inode.mode;
    if ((mode ^ b->inode.mode) & S_IFMT)
        return 0;
    if (are_one_state(a, b) || S_ISDIR(mode))
        return 1;
    if (a->inode.size != b->inode.size || inode_check_content(&a->inode) < 0 ||
        inode_check_content(&b->inode) < 0)
        return 0;
    if (S_ISREG(mode))
        return same_bytes(a, b);
    return S_ISLNK(mode) ? same_target(a, b) : a->inode.device == b->inode.device;
}

struct comparison {
    const struct state *other;
    bool reversed; /* only what the first state lacks is left to find */
    attribute_difference_fn each;
    void *context;
};

static int compare_attribute(void *context, struct slice name, struct slice value)
{
    const struct comparison *comparison = context;
    const struct state *state = comparison->other;
    struct slice other;
    int result =
        state->inode.change ? view_attribute(state->view, state->inode.ino, name, &other) : -ENOENT;
    TRY(or_absent(result));
    if (comparison->reversed)
        return result == 0 ? 0 : comparison->each(comparison->context, name, NULL, &value);
    if (result == 0 && slice_equal(value, other))
        return 0;
    return comparison->each(comparison->context, name, &value, result == 0 ? &other : NULL);
}

int states_compare_attributes(const struct state *a, const struct state *b,
                              attribute_difference_fn each, void *context)
{
    if (are_one_state(a, b))
        return 0;
    int result = 0;
    if (a->inode.change)
        result = view_attributes(a->view, a->inode.ino, compare_attribute,
                                 &(struct comparison){b, false, each, context});
    if (result == 0 && b->inode.change)
        result = view_attributes(b->view, b->inode.ino, compare_attribute,
                                 &(struct comparison){a, true, each, context});
    return result;
}

static int stop_at_attribute(void *context, struct slice name, const struct slice *a,
                             const struct slice *b)
{
    return name.size > 0;
}

int states_same_metadata(const struct state *a, const struct state *b)
{
    if (a->inode.mode != b->inode.mode || a->inode.uid != b->inode.uid ||
        a->inode.gid != b->inode.gid)
        return 0;
    int differs = states_compare_attributes(a, b, stop_at_attribute, NULL);
    return differs < 0 ? differs : !differs;
}
