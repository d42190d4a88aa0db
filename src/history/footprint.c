#include "history/footprint.h"

#include <sys/stat.h>
#include <xxhash.h>

#include "volume/labels.h"

void footprint_free(struct footprint *footprint)
{
    for (size_t i = 0; i < footprint->names.count; i++)
        free(footprint->names.items[i].name);
    free(footprint->names.items);
    free(footprint->inodes.items);
    map_free(&footprint->by_ino);
    map_free(&footprint->by_name);
    buffer_free(&footprint->clone_setting);
    *footprint = (struct footprint){0};
}

struct touched_inode *footprint_inode(const struct footprint *footprint, uint64_t ino)
{
    const struct map_slot *slot = ino ? map_find(&footprint->by_ino, ino) : NULL;
    return slot ? &footprint->inodes.items[slot->number] : NULL;
}

static bool changes_only_names(enum op op)
{
    return op >= OP_CREATE && op <= OP_EXCHANGE;
}

static void widen(struct span *span, uint64_t change)
{
    span->before = span->after ? span->before : change - 1;
    span->after = change;
}

/* Whether content and metadata are the same at two moments. */
static int is_same_at(struct view view, uint64_t ino, struct span span, bool times_too)
{
    struct state before;
    struct state after;
    TRY(state_read(view_at(view, span.before), ino, &before));
    TRY(state_read(view_at(view, span.after), ino, &after));
    if (!state_exists(&before) || !state_exists(&after))
        return state_exists(&before) == state_exists(&after);
    if (times_too && !timespec_equal(before.inode.mtime, after.inode.mtime))
        return 0;
    int same = states_same_metadata(&before, &after);
    return same > 0 ? states_same_content(&before, &after) : same;
}

struct tracing {
    struct view view;
    struct footprint *footprint;
};

static int trace_inode(const struct tracing *tracing, const struct change *change,
                       const struct inode *inode)
{
    struct footprint *footprint = tracing->footprint;
    if (!map_find(&footprint->by_ino, inode->ino)) {
        TRY(array_push(&footprint->inodes, (struct touched_inode){.ino = inode->ino}));
        TRY(map_put_number(&footprint->by_ino, inode->ino, footprint->inodes.count - 1));
    }
    struct touched_inode *touched = footprint_inode(footprint, inode->ino);
    if (touched->any.after && inode->previous != touched->any.after && !S_ISDIR(inode->mode) &&
        !touched->crossed) {
        struct span gap = {touched->any.after, change->number - 1};
        int same = is_same_at(tracing->view, inode->ino, gap, false);
        TRY(same);
        touched->crossed = !same;
    }
    widen(&touched->any, change->number);
    if (!changes_only_names(change->op))
        widen(&touched->own, change->number);
    touched->timed |= change->op == OP_UTIMES;
    return 0;
}

static int trace_name(const struct tracing *tracing, const struct change *change,
                      const struct fact *fact)
{
    struct footprint *footprint = tracing->footprint;
    struct entry old;
    TRY(or_absent(
        view_lookup(view_at(tracing->view, change->number - 1), fact->ino, fact->name, &old)));
    uint64_t hash = XXH3_64bits_withSeed(fact->name.data, fact->name.size, fact->ino) | 1;
    const struct map_slot *slot = map_find(&footprint->by_name, hash);
    size_t first = slot ? slot->number : 0;
    for (size_t at = first; at; at = footprint->names.items[at - 1].next_alike) {
        struct touched_name *known = &footprint->names.items[at - 1];
        if (known->directory == fact->ino && slice_is(fact->name, known->name)) {
            known->crossed |= known->after != old.target;
            known->after = fact->target;
            return 0;
        }
    }
    TRY(array_push(&footprint->names,
                   (struct touched_name){fact->ino, NULL, old.target, fact->target, false, first}));
    char **name = &footprint->names.items[footprint->names.count - 1].name;
    *name = strndup((const char *)fact->name.data, fact->name.size);
    return *name ? map_put_number(&footprint->by_name, hash, footprint->names.count) : -ENOMEM;
}

static int trace_change(void *context, const struct change *change)
{
    const struct tracing *tracing = context;
    for (struct facts facts = facts_of(change); facts_next(&facts);) {
        const struct fact *fact = &facts.fact;
        if (fact->kind == FACT_INODE)
            TRY(trace_inode(tracing, change, &fact->inode));
        else if (fact->kind == FACT_NAME)
            TRY(trace_name(tracing, change, fact));
        else if (fact->kind == FACT_SETTING && setting_is_clone(fact->name))
            TRY(buffer_set(&tracing->footprint->clone_setting, fact->name));
    }
    return 0;
}

int footprint_trace(struct view view, struct footprint *footprint)
{
    TRY(command_changes(view, &footprint->command, trace_change,
                        &(struct tracing){view, footprint}));
    for (size_t i = 0; i < footprint->names.count; i++) {
        const struct touched_name *name = &footprint->names.items[i];
        struct touched_inode *ends[] = {footprint_inode(footprint, name->before),
                                        footprint_inode(footprint, name->after)};
        for (size_t k = 0; k < COUNT_OF(ends) && name->before != name->after; k++) {
            if (ends[k])
                ends[k]->named = true;
        }
    }
    return 0;
}

int footprint_shows(struct view view, const struct footprint *footprint)
{
    for (size_t i = 0; i < footprint->inodes.count; i++) {
        const struct touched_inode *touched = &footprint->inodes.items[i];
        int same = touched->named ? 0 : 1;
        if (same && touched->own.after)
            same = is_same_at(view, touched->ino, touched->any, touched->timed);
        if (same <= 0)
            return same < 0 ? same : 1;
    }
    return 0;
}
