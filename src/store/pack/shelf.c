#include "store/pack/shelf.h"

struct shelf *shelf_copy(const struct shelf *shelf)
{
    AUTO_SHELF *copy = malloc(sizeof *copy);
    if (!copy)
        return NULL;
    *copy = (struct shelf){
        .serial = shelf->serial,
        .epoch = shelf->epoch,
        .rewritten = shelf->rewritten,
        .unswept = shelf->unswept,
        .cache = shelf->cache,
        .references = 1,
        .segments = shelf->segments,
    };
    for (size_t kind = 0; kind < PACK_KINDS; kind++) {
        for (size_t i = 0; i < shelf->of[kind].count; i++) {
            if (array_push(&copy->of[kind], shelf->of[kind].items[i]) < 0)
                return NULL;
        }
    }
    return TAKE(copy);
}

static void free_packs(struct packs *packs)
{
    while (packs->count)
        pack_free(packs->items[--packs->count]);
}

void shelf_release(struct shelf **shelf)
{
    for (struct shelf *old = TAKE(*shelf), *next = NULL; old && --old->references == 0;
         old = next) {
        next = old->next;
        for (size_t i = 0; i < old->replaced_segments.count; i++)
            segments_release(old->segments, old->replaced_segments.items[i]);
        free(old->replaced_segments.items);
        free_packs(&old->replaced);
        free(old->replaced.items);
        for (size_t kind = 0; kind < PACK_KINDS; kind++)
            free(old->of[kind].items);
        free(old);
    }
}

void shelf_free_packs(struct shelf *shelf)
{
    for (size_t kind = 0; shelf && kind < PACK_KINDS; kind++)
        free_packs(&shelf->of[kind]);
}

static size_t seek(const struct packs *packs, uint64_t position)
{
    return FIRST_WHERE(i, packs->count, packs->items[i]->end > position);
}

struct pack *shelf_next(const struct shelf *shelf, enum pack_kind kind, uint64_t position)
{
    if (!shelf)
        return NULL;
    size_t at = seek(&shelf->of[kind], position);
    return at < shelf->of[kind].count ? shelf->of[kind].items[at] : NULL;
}

struct pack *shelf_find(const struct shelf *shelf, enum pack_kind kind, uint64_t position)
{
    struct pack *pack = shelf_next(shelf, kind, position);
    return pack && pack->start <= position ? pack : NULL;
}

bool shelf_has(const struct shelf *shelf, const struct pack *pack)
{
    const struct pack *found = shelf_find(shelf, pack->kind, pack->start);
    return found && found->serial == pack->serial && found->start == pack->start &&
           found->end == pack->end;
}

uint64_t shelf_end(const struct shelf *shelf)
{
    size_t count = shelf ? shelf->of[PACK_HEADS].count : 0;
    return count ? shelf->of[PACK_HEADS].items[count - 1]->end : 0;
}

uint64_t shelf_sealed(const struct shelf *shelf)
{
    return max_u64(shelf_end(shelf), shelf->rewritten);
}

int shelf_put(struct shelf *shelf, struct pack *pack)
{
    struct packs *packs = &shelf->of[pack->kind];
    size_t from = seek(packs, pack->start);
    size_t to = seek(packs, pack->end);
    size_t after = packs->count - to;
    TRY(array_push(packs, pack));
    memmove(packs->items + from + 1, packs->items + to, after * sizeof(struct pack *));
    packs->items[from] = pack;
    packs->count = from + 1 + after;
    return 0;
}
