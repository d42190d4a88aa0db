#include "upkeep/space.h"

#include <sys/stat.h>

#include "store/content.h"
#include "upkeep/sieve.h"
#include "volume/labels.h"
#include "volume/path.h"

/* Bytes of a blob that a file was given. The first to be given them pays for them. */
struct claim {
    struct range bytes;
    uint64_t change;
    const struct track *track;
};

struct audit {
    struct cull cull;
    struct sieve sieve;
    struct ranges kept;
    struct ranges live;
    struct ARRAY(struct claim) claims;
    struct map rows; /* by track: the index of its row */
};

#define AUTO_AUDIT CLEANUP(audit_free) struct audit

static void audit_free(struct audit *audit)
{
    sieve_free(&audit->sieve);
    cull_free(&audit->cull);
    ranges_free(&audit->kept);
    ranges_free(&audit->live);
    free(audit->claims.items);
    map_free(&audit->rows);
}

void spaces_free(struct spaces *spaces)
{
    for (size_t i = 0; i < spaces->rows.count; i++)
        free(spaces->rows.items[i].path);
    free(spaces->rows.items);
}

static struct range bytes_of(const struct piece *piece)
{
    uint64_t from = piece->blob.address + piece->skip;
    return (struct range){from, piece->blob.address ? from + piece->length : from};
}

static int add_piece(void *ranges, const struct piece *piece)
{
    return ranges_add(ranges, bytes_of(piece).from, bytes_of(piece).to);
}

static int take_kept(void *context, const struct change *change)
{
    struct audit *audit = context;
    TRY(sieve_change(&audit->sieve, change));
    for (size_t i = 0; i < audit->sieve.facts.count; i++) {
        const struct fact *fact = &audit->sieve.facts.items[i];
        TRY(fact->kind == FACT_RANGE ? add_piece(&audit->kept, &fact->piece) : 0);
    }
    return 0;
}

static int find_kept(struct audit *audit, const struct pruning *pruning, struct reader *reader)
{
    TRY(cull_make(&audit->cull, pruning, reader));
    audit->sieve = (struct sieve){&audit->cull, .reader = reader};
    TRY(timeline_each(view_of(reader, ANY_LINE, PRESENT), 0, OLDEST_FIRST, take_kept, audit));
    ranges_settle(&audit->kept);
    return 0;
}

static int take_claims(void *context, const struct change *change)
{
    struct audit *audit = context;
    for (struct facts facts = facts_of(change); facts_next(&facts);) {
        const struct fact *fact = &facts.fact;
        if (fact->kind == FACT_RANGE && fact->piece.blob.address)
            TRY(array_push(&audit->claims, (struct claim){bytes_of(&fact->piece), change->number,
                                                          census_track(&audit->cull.census,
                                                                       change->line, fact->ino)}));
    }
    return 0;
}

static int name_line(struct reader *reader, uint64_t line, struct buffer *path)
{
    AUTO_BUFFER name = {0};
    struct clone clone;
    int result = clone_by_line(view_of(reader, MAIN_LINE, PRESENT), line, &name, &clone);
    TRY(or_absent(result));
    TRY(buffer_set(path,
                   slice_text(result == 0 ? SPECIAL_NAME "/clones" : SPECIAL_NAME "/other-lines")));
    put_path_name(path, result == 0 ? clone.name : NO_DATA);
    return buffer_status(path);
}

static int find_path(struct reader *reader, const struct track *track, struct buffer *path)
{
    const struct state *last = &track->states[track->count - 1];
    if (track->line != MAIN_LINE)
        return name_line(reader, track->line, path);
    if (!last->linked)
        return state_path(reader, track, last, path);
    int result = path_of(view_of(reader, MAIN_LINE, PRESENT), track->ino, path);
    return result == -ENOENT ? buffer_set(path, NO_DATA) : result;
}

static int add_row(struct audit *audit, struct spaces *spaces, const struct track *track,
                   struct slice path)
{
    const struct state *last = &track->states[track->count - 1];
    uint64_t live = track->line == MAIN_LINE ? (uint64_t)last->weight : 0;
    TRY(array_push(&spaces->rows,
                   (struct space){strndup((const char *)path.data, path.size), .live = live}));
    TRY(spaces->rows.items[spaces->rows.count - 1].path ? 0 : -ENOMEM);
    return map_put_number(&audit->rows, (uintptr_t)track, spaces->rows.count - 1);
}

static int take_track(struct audit *audit, const struct pruning *pruning, size_t depth,
                      const struct track *track, struct spaces *spaces)
{
    struct reader *reader = audit->sieve.reader;
    if (!S_ISREG(track->mode))
        return 0;
    if (track->states[track->count - 1].weight && census_is_alive(&audit->cull.census, track->line))
        TRY(view_pieces(view_of(reader, track->line, PRESENT), track->ino, 0, FILE_SIZE_LIMIT,
                        add_piece, &audit->live));
    AUTO_BUFFER whole = {0};
    TRY(find_path(reader, track, &whole));
    struct slice path = slice_text(buffer_text(&whole));
    if (!path_within(path, pruning->path))
        return 0;
    struct slice rest = slice_after(
        path, pruning->path.size + (pruning->path.size && path.size > pruning->path.size));
    for (size_t i = 0; rest.size && (i < depth || track->line != MAIN_LINE); i++)
        path_next(&rest);
    path.size -= rest.size + (rest.size && rest.size < path.size);
    return add_row(audit, spaces, track, path);
}

static int by_bytes(const void *first, const void *second)
{
    const struct claim *a = first;
    const struct claim *b = second;
    return compare_u64(a->bytes.from, b->bytes.from) ?: compare_u64(a->change, b->change);
}

static void settle_claims(struct audit *audit, struct spaces *spaces)
{
    array_sort(&audit->claims, by_bytes);
    ranges_settle(&audit->live);
    uint64_t paid = 0;
    for (size_t i = 0; i < audit->claims.count; i++) {
        const struct claim *claim = &audit->claims.items[i];
        const struct map_slot *row = map_find(&audit->rows, (uintptr_t)claim->track);
        uint64_t from = max_u64(claim->bytes.from, paid);
        paid = max_u64(claim->bytes.to, paid);
        if (!row || from >= paid)
            continue;
        struct space *space = &spaces->rows.items[row->number];
        uint64_t live = ranges_count(&audit->live, from, paid);
        space->live += claim->track->line == MAIN_LINE ? 0 : live;
        space->history += paid - from - live;
        space->reclaimable += paid - from - ranges_count(&audit->kept, from, paid);
    }
}

static void add_space(struct space *sum, const struct space *space)
{
    sum->live += space->live;
    sum->history += space->history;
    sum->reclaimable += space->reclaimable;
}

static int by_path(const void *a, const void *b)
{
    return strcmp(((const struct space *)a)->path, ((const struct space *)b)->path);
}

static int largest_first(const void *first, const void *second)
{
    const struct space *a = first;
    const struct space *b = second;
    return compare_u64(b->live + b->history, a->live + a->history) ?: by_path(a, b);
}

static void join_rows(struct spaces *spaces)
{
    array_sort(&spaces->rows, by_path);
    struct space *rows = spaces->rows.items;
    size_t count = 0;
    for (size_t i = 0; i < spaces->rows.count; i++) {
        struct space row = rows[i];
        bool joins = count && by_path(&rows[count - 1], &row) == 0;
        add_space(&spaces->total, &row);
        if (joins)
            add_space(&rows[count - 1], &row);
        if (joins || row.live + row.history == 0)
            free(row.path);
        else
            rows[count++] = row;
    }
    spaces->rows.count = count;
    array_sort(&spaces->rows, largest_first);
}

int spaces_find(const struct pruning *pruning, struct reader *reader, size_t depth,
                struct spaces *spaces)
{
    AUTO_AUDIT audit = {0};
    TRY(find_kept(&audit, pruning, reader));
    TRY(timeline_each(view_of(reader, ANY_LINE, PRESENT), 0, OLDEST_FIRST, take_claims, &audit));
    for (size_t i = 0; i < audit.cull.census.tracks.count; i++)
        TRY(take_track(&audit, pruning, depth, audit.cull.census.tracks.items[i], spaces));
    settle_claims(&audit, spaces);
    join_rows(spaces);
    return 0;
}

static int count_kept(const struct pruning *pruning, struct reader *reader, uint64_t *bytes)
{
    AUTO_AUDIT audit = {0};
    TRY(find_kept(&audit, pruning, reader));
    *bytes = ranges_count(&audit.kept, 0, UINT64_MAX);
    return 0;
}

static int count_freed(struct pruning pruning, struct reader *reader, uint64_t *bytes)
{
    uint64_t with = 0;
    uint64_t without = 0;
    pruning.path = NO_DATA;
    TRY(count_kept(&pruning, reader, &without));
    pruning.disregarded.count = 0;
    TRY(count_kept(&pruning, reader, &with));
    *bytes = with - min_u64(with, without);
    return 0;
}

int snapshot_space_find(const struct pruning *pruning, struct reader *reader,
                        struct snapshot_space *space)
{
    struct pruning everything = *pruning;
    everything.rules = &(struct rules){0};
    everything.before = reader->head;
    everything.gather = NULL;
    TRY(count_freed(*pruning, reader, &space->freed));
    return count_freed(everything, reader, &space->exclusive);
}
