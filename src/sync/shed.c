#include "sync/shed.h"

#include "store/rewrite.h"
#include "store/timeline.h"
#include "sync/ledger.h"

#define SHED_NOTE "sync/shed"

struct tally {
    uint64_t shed;    /* the changes up to this one have given up their data */
    uint64_t counted; /* and those that follow, up to this one, */
    uint64_t bytes;   /* came with so much */
};

static int count_data(void *tally, const struct change *change)
{
    ((struct tally *)tally)->bytes += change->blob.size;
    return 0;
}

/* 1 if it has moved on. */
static int update_tally(struct store *store, uint64_t base, struct tally *tally)
{
    AUTO_READER reader;
    store_begin(store, &reader);
    struct decoder note = {0};
    TRY(or_absent(reader_note(&reader, slice_text(SHED_NOTE), &note.rest)));
    tally->shed = get_varint(&note);
    tally->counted = get_varint(&note);
    tally->bytes = get_varint(&note);
    uint64_t counted = tally->counted;
    tally->counted = base;
    TRY(timeline_each(view_of(&reader, MAIN_LINE, base), counted, NEWEST_FIRST, count_data, tally));
    return base != counted;
}

static int save_tally(struct store *store, const struct tally *tally)
{
    AUTO_BUFFER note = {0};
    put_varint(&note, tally->shed);
    put_varint(&note, tally->counted);
    put_varint(&note, tally->bytes);
    TRY(buffer_status(&note));
    return store_put_note(store, slice_text(SHED_NOTE), buffer_slice(&note));
}

struct shedding {
    struct uplink *uplink;
    struct ledger *ledger;
};

static bool has_local_data(const struct fact *fact)
{
    return fact->kind == FACT_RANGE && fact->piece.blob.address &&
           fact->piece.blob.address < BLOB_ELSEWHERE;
}

static int add_range(const struct shedding *shedding, struct fact fact,
                     struct replacement *replacement)
{
    const struct piece piece = fact.piece;
    for (uint32_t done = 0; done < piece.length; done += (uint32_t)fact.piece.length) {
        struct span span = {piece.blob, piece.skip + done, .length = (uint32_t)piece.length - done};
        int known = ledger_find(shedding->ledger, BY_BLOB, &span);
        TRY(known);
        struct data_range range = {span.object, 0, span.offset, span.length};
        bool is_there = known && uplink_has(shedding->uplink, &range);
        fact.piece = (struct piece){piece.offset + done, span.length,
                                    is_there ? object_blob(span.object) : piece.blob,
                                    is_there ? span.offset : span.skip};
        replacement_add(replacement, &fact);
    }
    return 0;
}

static int is_clone(struct store *store, uint64_t line)
{
    AUTO_READER reader;
    store_begin(store, &reader);
    struct arrival arrival;
    int result = line == MAIN_LINE ? 0 : arrival_of(&reader, line, &arrival);
    return result == -ENOENT ? 1 : result;
}

/* The remote knows nothing of clones, and may prune what only they still need. */
static int filter(void *context, const struct change *change, struct replacement *replacement)
{
    const struct shedding *shedding = context;
    bool has_data = false;
    for (struct facts facts = facts_of(change); facts_next(&facts);)
        has_data |= has_local_data(&facts.fact);
    int stays = has_data ? is_clone(shedding->uplink->store, change->line) : 1;
    if (stays)
        return stays < 0 ? stays : VERDICT_KEEP;
    for (struct facts facts = facts_of(change); facts_next(&facts);) {
        if (has_local_data(&facts.fact))
            TRY(add_range(shedding, facts.fact, replacement));
        else
            replacement_add(replacement, &facts.fact);
    }
    return VERDICT_REPLACE;
}

int round_shed(struct round *round, uint64_t allowance)
{
    struct store *store = round->uplink->store;
    struct tally tally;
    int moved = update_tally(store, round->position.base, &tally);
    if (moved <= 0)
        return moved;
    TRY(save_tally(store, &tally));
    if (tally.bytes <= allowance)
        return 0;
    /* A rewrite builds the index anew, which must not cost more than it gains. */
    struct store_usage usage;
    TRY(store_measure(store, &usage));
    if (tally.bytes <= usage.index_bytes)
        return 0;
    AUTO_LEDGER ledger = {.store = store};
    const struct rewrite rewrite = {tally.shed + 1, tally.counted, filter,
                                    .context = &(struct shedding){round->uplink, &ledger},
                                    .progress = round->progress};
    struct rewrite_result result;
    TRY(store_rewrite(store, &rewrite, &result));
    return save_tally(store, &(struct tally){tally.counted, tally.counted, 0});
}
