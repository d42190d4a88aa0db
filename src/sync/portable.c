#include "sync/portable.h"

#include <sys/stat.h>

#include "sync/entry.h"

struct whole {
    uint64_t ino;
    struct fact_sink sink;
};

static int pass_piece(void *context, const struct piece *piece)
{
    const struct whole *whole = context;
    return whole->sink.take(whole->sink.context,
                            &(struct fact){FACT_RANGE, whole->ino, .piece = *piece});
}

static int pass_attribute(void *context, struct slice name, struct slice value)
{
    const struct whole *whole = context;
    return whole->sink.take(whole->sink.context, &(struct fact){FACT_ATTRIBUTE, whole->ino, name,
                                                                .present = true, .value = value});
}

/* Content that builds on a lost change is unknown, and must not pass for good elsewhere. */
int portable_state(const struct inode *inode, bool starts_version, struct fact_sink sink)
{
    struct fact fact = {FACT_INODE, inode->ino, .inode = *inode};
    fact.inode.version = !starts_version;
    fact.inode.dropped |= inode->suspect;
    return sink.take(sink.context, &fact);
}

static int pass_content(struct view view, const struct inode *inode, struct fact_sink sink)
{
    struct whole whole = {inode->ino, sink};
    if (S_ISREG(inode->mode))
        TRY(view_pieces(view, inode->ino, 0, inode->size, pass_piece, &whole));
    return view_attributes(view, inode->ino, pass_attribute, &whole);
}

int portable_whole(struct view view, const struct inode *inode, struct fact_sink sink)
{
    TRY(pass_content(view, inode, sink));
    return portable_state(inode, true, sink);
}

/* `facts` are all about one inode. Pruning can leave ranges whose inode fact is gone. */
static int pass_inode(struct view after, const struct fact *facts, size_t count,
                      struct fact_sink sink)
{
    struct inode old = {0};
    TRY(or_absent(view_inode(view_at(after, after.moment - 1), facts->ino, &old)));
    bool has_state = facts[count - 1].kind == FACT_INODE;
    struct inode new = has_state ? facts[count - 1].inode : old;
    if (has_state && (old.suspect || new.previous != old.change))
        TRY(view_inode(after, facts->ino, &new));
    if (!old.links)
        return new.links ? portable_whole(after, &new, sink) : 0;
    for (size_t i = 0; i < count - has_state; i++)
        TRY(sink.take(sink.context, &facts[i]));
    return has_state ? portable_state(&new, new.version != old.version, sink) : 0;
}

static int by_order(const void *a, const void *b)
{
    return fact_compare(a, b);
}

static bool is_about_tree(const struct fact *fact)
{
    return fact->kind != FACT_LINE && fact->kind != FACT_SETTING;
}

int portable_change(struct reader *reader, const struct change *change, struct fact_sink sink)
{
    AUTO_ARRAY struct ARRAY(struct fact) sorted = {0};
    for (struct facts facts = facts_of(change); facts_next(&facts);)
        TRY(is_about_tree(&facts.fact) ? array_push(&sorted, facts.fact) : 0);
    array_sort(&sorted, by_order);

    struct view after = view_of(reader, change->line, change->number);
    const struct fact *facts = sorted.items;
    size_t next = 0;
    while (next < sorted.count && facts[next].kind != FACT_NAME) {
        size_t first = next;
        while (next < sorted.count && facts[next].kind != FACT_NAME &&
               facts[next].ino == facts[first].ino)
            next++;
        TRY(pass_inode(after, facts + first, next - first, sink));
    }
    for (; next < sorted.count; next++)
        TRY(sink.take(sink.context, &facts[next]));
    return 0;
}

bool change_touches_tree(const struct change *change)
{
    for (struct facts facts = facts_of(change); facts_next(&facts);) {
        if (is_about_tree(&facts.fact))
            return true;
    }
    return false;
}
