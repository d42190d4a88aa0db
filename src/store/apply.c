#include "store/apply.h"

#include <sys/stat.h>

#include "store/chunk.h"

/* One change may hold a whole tree. Its rows are committed early rather than all kept in memory. */
#define OVERFLOW_FACTOR 3

struct apply {
    struct indexer *indexer;
    const struct change *change;
    struct reader reader;
    struct view before;
    struct buffer *value;
    struct pieces added; /* ranges of one chunk, waiting for their row */
    uint64_t added_ino;
    struct ARRAY(struct inode) cleared; /* files that the change makes sound again */
};

int apply_row(struct indexer *indexer, const struct key *key)
{
    TRY(buffer_status(&indexer->value));
    return index_put(&indexer->index, key_slice(key), buffer_slice(&indexer->value));
}

static struct buffer *new_value(struct apply *apply)
{
    buffer_clear(apply->value);
    return apply->value;
}

static int put_versioned(struct apply *apply, struct key *subject)
{
    key_add_change(subject, apply->change->number);
    return apply_row(apply->indexer, subject);
}

static int holds_change(void *context, const struct damage *damage)
{
    uint64_t change = *(const uint64_t *)context;
    return damage->lost && change > damage->after && change < damage->before;
}

/* 1 if the state that `inode` follows was lost, or the start of its line was; else 0. */
static int follows_loss(struct apply *apply, const struct inode *inode)
{
    struct line line;
    uint64_t id = apply->change->line;
    int result = id == MAIN_LINE ? 0 : reader_line(&apply->reader, id, &line);
    if (result < 0)
        return result == -ENOENT ? 1 : result;
    return timeline_damage(&apply->reader, holds_change, (void *)&inode->previous);
}

/* Whether the change says what every byte of the file is. */
static bool states_all(const struct change *change, const struct inode *inode)
{
    uint64_t stated = 0;
    for (struct facts facts = facts_of(change); stated < inode->size && facts_next(&facts);) {
        const struct fact *fact = &facts.fact;
        if (fact->ino != inode->ino)
            continue;
        if (fact->kind == FACT_RANGE && fact->piece.offset < inode->size)
            stated += min_u64(fact->piece.length, inode->size - fact->piece.offset);
        if (fact->kind == FACT_ATTRIBUTE && slice_equal(fact->name, SYMLINK_TARGET))
            stated = fact->value.size;
    }
    return stated == inode->size;
}

static int apply_inode(struct apply *apply, struct inode inode)
{
    struct inode before = {0};
    if (inode.previous)
        TRY(or_absent(view_inode(apply->before, inode.ino, &before)));
    inode.change = apply->change->number;
    inode.versions = before.versions + (inode.version != before.version) + inode.folded;
    inode.suspect = before.suspect;
    if (apply->indexer->reached.losses && inode.previous != before.change) {
        int lost = follows_loss(apply, &inode);
        TRY(lost);
        /* A symlink keeps its target for life. */
        inode.suspect |= lost > 0 && !(S_ISLNK(inode.mode) && before.change);
    }
    /* Whatever is left of a directory is more use than an error. */
    if (inode.suspect && (S_ISDIR(inode.mode) || states_all(apply->change, &inode))) {
        inode.suspect = false;
        TRY(S_ISREG(inode.mode) ? array_push(&apply->cleared, inode) : 0);
    }

    struct key subject;
    key_of_inode(&subject, ROW_INODE, apply->change->line, inode.ino);
    put_inode_row(new_value(apply), &inode);
    return put_versioned(apply, &subject);
}

static int put_link(struct apply *apply, uint64_t ino, const struct fact *fact, bool present)
{
    struct key subject;
    key_of_inode(&subject, ROW_LINK, apply->change->line, ino);
    key_add_number(&subject, fact->ino, WIDE);
    key_add_name(&subject, fact->name);
    put_u8(new_value(apply), present);
    return put_versioned(apply, &subject);
}

static int put_live(struct apply *apply, uint64_t directory, struct entry entry)
{
    struct key key;
    key_start(&key, ROW_LIVE);
    key_add_number(&key, directory, WIDE);
    key_add_number(&key, entry.cookie, WIDE);
    key_add_name(&key, entry.name);
    if (!entry.target)
        return index_remove(&apply->indexer->index, key_slice(&key));
    entry.counted = 0;
    put_entry_row(new_value(apply), &entry);
    return apply_row(apply->indexer, &key);
}

/* A name's versions are `counted` plus those of its target, and binding it adds one. */
static int count_versions(struct apply *apply, uint64_t target, struct entry *entry)
{
    struct inode old = {0};
    struct inode new = {0};
    if (entry->target)
        TRY(or_absent(view_inode(apply->before, entry->target, &old)));
    if (target)
        TRY(or_absent(view_inode(view_at(apply->before, PRESENT), target, &new)));
    entry->counted += (int64_t)old.versions + (target != 0) - (int64_t) new.versions;
    return 0;
}

static int apply_name(struct apply *apply, const struct fact *fact)
{
    struct entry entry;
    TRY(or_absent(view_lookup(apply->before, fact->ino, fact->name, &entry)));
    if (entry.target == fact->target)
        return 0;
    TRY(count_versions(apply, fact->target, &entry));
    if (entry.target)
        TRY(put_link(apply, entry.target, fact, false));
    if (fact->target)
        TRY(put_link(apply, fact->target, fact, true));

    entry.target = fact->target;
    entry.type = fact->type;
    struct key subject;
    key_of_inode(&subject, ROW_NAME, apply->change->line, fact->ino);
    key_add_number(&subject, entry.cookie, WIDE);
    key_add_name(&subject, fact->name);
    put_entry_row(new_value(apply), &entry);
    TRY(put_versioned(apply, &subject));
    return apply->change->line == MAIN_LINE ? put_live(apply, fact->ino, entry) : 0;
}

static int finish_chunk(struct apply *apply)
{
    if (apply->added.count == 0)
        return 0;
    struct key subject;
    key_of_chunk(&subject, apply->change->line, apply->added_ino,
                 apply->added.items[0].offset / CHUNK_SIZE);
    TRY(put_chunk_row(new_value(apply), apply->before, apply->added_ino, &apply->added));
    apply->added.count = 0;
    TRY(buffer_status(apply->value));
    return apply->value->size ? put_versioned(apply, &subject) : 0;
}

static int add_to_chunk(struct apply *apply, uint64_t ino, struct piece piece, uint64_t chunk)
{
    uint64_t from = max_u64(piece.offset, chunk * CHUNK_SIZE);
    uint64_t to = min_u64(piece.offset + piece.length, (chunk + 1) * CHUNK_SIZE);
    if (apply->added.count &&
        (apply->added_ino != ino || apply->added.items[0].offset / CHUNK_SIZE != chunk))
        TRY(finish_chunk(apply));
    apply->added_ino = ino;
    return array_push(&apply->added, piece_cut(piece, from, to));
}

struct hole {
    struct apply *apply;
    const struct fact *fact;
};

static int punch_chunk(void *context, struct slice rest, const struct row *row)
{
    const struct hole *hole = context;
    struct piece piece = hole->fact->piece;
    struct decoder key = decoder_of(rest);
    uint64_t chunk = get_number(&key, NARROW);
    if (chunk * CHUNK_SIZE >= piece.offset + piece.length)
        return 1;
    return add_to_chunk(hole->apply, hole->fact->ino, piece, chunk);
}

static int apply_range(struct apply *apply, const struct fact *fact)
{
    struct piece piece = fact->piece;
    uint64_t chunk = piece.offset / CHUNK_SIZE;
    if (piece.blob.address) {
        for (; chunk * CHUNK_SIZE < piece.offset + piece.length; chunk++)
            TRY(add_to_chunk(apply, fact->ino, piece, chunk));
        return 0;
    }
    /* A hole may be of any length, so it visits only the chunks that have rows. */
    struct key from;
    key_of_chunk(&from, apply->change->line, fact->ino, chunk);
    TRY(rows_walk(apply->before, &from, from.size - NARROW, punch_chunk,
                  &(struct hole){apply, fact}));
    return 0;
}

/*
 * A lost change may have shrunk the file, and so have left bytes past its end that would come back
 * if it grew. The chunk in which it ends gets its row again, with the hole.
 */
static int void_past_end(struct apply *apply, const struct inode *inode)
{
    uint64_t chunk = inode->size / CHUNK_SIZE;
    for (struct facts facts = facts_of(apply->change); facts_next(&facts);) {
        if (facts.fact.kind != FACT_RANGE || facts.fact.ino != inode->ino)
            continue;
        struct piece piece = facts.fact.piece;
        uint64_t from = max_u64(piece.offset, chunk * CHUNK_SIZE);
        uint64_t to = min_u64(piece.offset + piece.length, inode->size);
        if (from < to)
            TRY(add_to_chunk(apply, inode->ino, piece_cut(piece, from, to), chunk));
    }
    struct piece hole = {.offset = inode->size, .length = FILE_SIZE_LIMIT + 1 - inode->size};
    TRY(apply_range(apply, &(struct fact){FACT_RANGE, inode->ino, .piece = hole}));
    return finish_chunk(apply);
}

static int apply_value(struct apply *apply, struct key *subject, const struct fact *fact)
{
    key_add_name(subject, fact->name);
    put_u8(new_value(apply), fact->present);
    put_bytes(apply->value, fact->value);
    return put_versioned(apply, subject);
}

static int apply_fact(struct apply *apply, const struct fact *fact)
{
    struct key key;
    switch (fact->kind) {
    case FACT_INODE:
        return apply_inode(apply, fact->inode);
    case FACT_NAME:
        return apply_name(apply, fact);
    case FACT_RANGE:
        return apply_range(apply, fact);
    case FACT_ATTRIBUTE:
        key_of_inode(&key, ROW_ATTRIBUTE, apply->change->line, fact->ino);
        return apply_value(apply, &key, fact);
    case FACT_SETTING:
        key_of_setting(&key);
        return apply_value(apply, &key, fact);
    case FACT_LINE:
        key_start(&key, ROW_LINE);
        key_add_number(&key, fact->line.id, NARROW);
        put_varint(new_value(apply), fact->line.parent);
        put_varint(apply->value, fact->line.fork);
        return apply_row(apply->indexer, &key);
    }
    return -EBADMSG;
}

/* The checkpoint stays before the change, so after a crash all of it is applied again. */
static int relieve_memory(struct apply *apply)
{
    struct indexer *indexer = apply->indexer;
    if (index_active_bytes(&indexer->index) <= OVERFLOW_FACTOR * indexer->memory_limit)
        return 0;
    int result = indexer_flush(indexer);
    reader_end(&apply->reader);
    indexer_begin(indexer, apply->change->number, &apply->reader);
    return result == -ENOSPC ? 0 : result;
}

/* Names come last, because they count the versions that their targets have after the change. */
static int apply_facts(struct apply *apply)
{
    bool has_names = false;
    for (struct facts facts = facts_of(apply->change); facts_next(&facts);) {
        has_names |= facts.fact.kind == FACT_NAME;
        TRY(facts.fact.kind == FACT_NAME ? 0 : apply_fact(apply, &facts.fact));
        TRY(relieve_memory(apply));
    }
    TRY(finish_chunk(apply));
    for (size_t i = 0; i < apply->cleared.count; i++)
        TRY(void_past_end(apply, &apply->cleared.items[i]));
    for (struct facts facts = facts_of(apply->change); has_names && facts_next(&facts);) {
        TRY(facts.fact.kind == FACT_NAME ? apply_fact(apply, &facts.fact) : 0);
        TRY(relieve_memory(apply));
    }
    return 0;
}

static int apply_stub(struct apply *apply, uint64_t position)
{
    const struct change *change = apply->change;
    const struct checkpoint *reached = &apply->indexer->reached;
    struct key key;
    if (reached->head == 0 || change->time < reached->time) {
        key_start(&key, ROW_CLOCK);
        put_u64(new_value(apply), (uint64_t)change->time);
        TRY(put_versioned(apply, &key));
    }
    key_start(&key, ROW_CHANGE);
    put_stub_row(new_value(apply), &(struct stub){0, change->line, change->time, position});
    return put_versioned(apply, &key);
}

int apply_change(struct indexer *indexer, const struct change *change, uint64_t position)
{
    struct apply apply = {.indexer = indexer, .change = change, .value = &indexer->value};
    indexer_begin(indexer, change->number, &apply.reader);
    apply.before = view_of(&apply.reader, change->line, change->number - 1);
    int result = apply_facts(&apply);
    if (result == 0)
        result = apply_stub(&apply, position);
    reader_end(&apply.reader);
    free(apply.added.items);
    free(apply.cleared.items);
    return result;
}
