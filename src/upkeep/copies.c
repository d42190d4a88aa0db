/* Finding the files that keep what a purge erases: by sharing its bytes, or by having equal ones.
 */
#include <sys/stat.h>
#include <xxhash.h>

#include "store/content.h"
#include "upkeep/losses.h"

#define READ_SIZE (256 * KIB)

struct erased {
    const struct track *track;
    struct inode inode;
};

struct search {
    const struct census *census;
    struct reader *reader;
    struct ranges bytes;                  /* of blobs, that erased states brought or shared */
    struct ARRAY(struct erased) versions; /* by size */
    struct map sizes_read;
    struct map hashes;
    struct map sharers; /* by track: a change in which it shares such bytes */
    struct buffer data;
};

static void search_free(struct search *search)
{
    ranges_free(&search->bytes);
    free(search->versions.items);
    map_free(&search->sizes_read);
    map_free(&search->hashes);
    map_free(&search->sharers);
    buffer_free(&search->data);
}

static int take_pieces(struct search *search, const struct change *change, bool erased)
{
    for (struct facts facts = facts_of(change); facts_next(&facts);) {
        const struct piece *piece = &facts.fact.piece;
        if (facts.fact.kind != FACT_RANGE || !piece->blob.address)
            continue;
        const struct track *track = census_track(search->census, change->line, facts.fact.ino);
        const struct state *state = track_state(track, change->number);
        uint64_t from = piece->blob.address + piece->skip;
        if (!state || (state->reason != REASON_NONE) != erased)
            continue;
        if (erased)
            TRY(ranges_add(&search->bytes, from, from + piece->length));
        else if (ranges_count(&search->bytes, from, from + piece->length))
            TRY(map_put_number(&search->sharers, (uintptr_t)track, change->number));
    }
    return 0;
}

static int take_erased_pieces(void *search, const struct change *change)
{
    return take_pieces(search, change, true);
}

static int take_kept_pieces(void *search, const struct change *change)
{
    return take_pieces(search, change, false);
}

static int load_version(struct search *search, const struct track *track, const struct state *state,
                        struct erased *version)
{
    version->track = track;
    return view_inode(view_of(search->reader, track->line, state->change), track->ino,
                      &version->inode);
}

static int by_size(const void *a, const void *b)
{
    return compare_u64(((const struct erased *)a)->inode.size,
                       ((const struct erased *)b)->inode.size);
}

static int take_erased_versions(struct search *search, const struct track *track)
{
    for (const struct state *state = track->states; state < track->states + track->count; state++) {
        struct erased version;
        if (!state->reason || !S_ISREG(track->mode) || !state_is_version(track, state))
            continue;
        TRY(load_version(search, track, state, &version));
        TRY(version.inode.stored ? array_push(&search->versions, version) : 0);
    }
    return 0;
}

struct hashing {
    struct search *search;
    const struct erased *version;
    uint64_t hash;
    uint64_t reached;
};

/* Works in fixed windows and passes over those that are holes, so that sparse files cost little. */
static int hash_piece(void *context, const struct piece *piece)
{
    struct hashing *hashing = context;
    const struct inode *inode = &hashing->version->inode;
    struct view view =
        view_of(hashing->search->reader, hashing->version->track->line, inode->change);
    uint8_t *data = hashing->search->data.data;
    for (hashing->reached = max_u64(hashing->reached, piece->offset - piece->offset % READ_SIZE);
         hashing->reached < piece->offset + piece->length; hashing->reached += READ_SIZE) {
        size_t size = min_u64(READ_SIZE, inode->size - hashing->reached);
        TRY(view_read(view, inode, hashing->reached, data, size));
        hashing->hash = XXH3_64bits_withSeed(data, size, hashing->hash + hashing->reached);
    }
    return 0;
}

/* Never 0. What cannot be read equals nothing. */
static int hash_version(struct search *search, const struct erased *version, uint64_t *hash)
{
    const struct inode *inode = &version->inode;
    struct hashing hashing = {search, version, .hash = inode->size};
    int result = view_pieces(view_of(search->reader, version->track->line, inode->change),
                             inode->ino, 0, inode->size, hash_piece, &hashing);
    *hash = (result == -EIO ? hash_mix(inode->ino + inode->change) : hashing.hash) | 1;
    return result == -EIO ? 0 : result;
}

/* 1 or 0. Only versions of the same size are read. */
static int equals_erased(struct search *search, const struct erased *candidate)
{
    const struct erased *all = search->versions.items;
    size_t count = search->versions.count;
    uint64_t size = candidate->inode.size;
    uint64_t hash = 0;
    size_t at = FIRST_WHERE(i, count, all[i].inode.size >= size);
    if (at == count || all[at].inode.size != size)
        return 0;
    for (; !map_find(&search->sizes_read, size) && at < count && all[at].inode.size == size; at++) {
        TRY(hash_version(search, &all[at], &hash));
        TRY(map_put_number(&search->hashes, hash, 0));
    }
    TRY(map_put_number(&search->sizes_read, size, 0));
    TRY(hash_version(search, candidate, &hash));
    return map_find(&search->hashes, hash) != NULL;
}

/* Whether the state goes on from one that is erased, on its own line or its parent's. */
static bool builds_on_erased(const struct search *search, const struct track *track,
                             const struct state *state)
{
    struct track *earlier = NULL;
    const struct state *before =
        census_state(search->census, track->line, state->change - 1, track->ino, &earlier);
    return before && before->reason;
}

static int is_erased_piece(void *bytes, const struct piece *piece)
{
    uint64_t from = piece->blob.address + piece->skip;
    return ranges_count(bytes, from, from + piece->length) > 0;
}

/* Past that the purge has left to another file. The version may go on in states that are gone. */
static bool is_spared_version(const struct track *track, const struct state *state)
{
    return state->spared && state->linked && state_is_kept(state) &&
           (state_is_version(track, state) || !state_is_kept(state + 1));
}

static int search_track(struct search *search, const struct track *track, copy_fn each,
                        void *context)
{
    bool may_share = map_find(&search->sharers, (uintptr_t)track);
    for (size_t i = 0; i < track->count; i++)
        may_share |= builds_on_erased(search, track, &track->states[i]);
    for (size_t i = track->count; !S_ISDIR(track->mode) && i-- > 0;) {
        const struct state *state = &track->states[i];
        struct erased version;
        if (is_spared_version(track, state))
            return each(context, track, state);
        if (!S_ISREG(track->mode) || !state_is_kept(state) || !state_is_version(track, state))
            continue;
        TRY(load_version(search, track, state, &version));
        int found =
            may_share ? view_pieces(view_of(search->reader, track->line, state->change), track->ino,
                                    0, version.inode.size, is_erased_piece, &search->bytes)
                      : 0;
        found = found ?: equals_erased(search, &version);
        if (found)
            return found < 0 ? found : each(context, track, state);
    }
    return 0;
}

int copies_find(const struct cull *cull, struct reader *reader, copy_fn each, void *context)
{
    const struct census *census = &cull->census;
    CLEANUP(search_free) struct search search = {census, .reader = reader};
    struct view all = view_of(reader, ANY_LINE, census->head);
    TRY(buffer_extend(&search.data, READ_SIZE) ? 0 : -ENOMEM);
    TRY(timeline_each(all, 0, OLDEST_FIRST, take_erased_pieces, &search));
    ranges_settle(&search.bytes);
    TRY(timeline_each(all, 0, OLDEST_FIRST, take_kept_pieces, &search));
    for (size_t i = 0; i < census->tracks.count; i++)
        TRY(take_erased_versions(&search, census->tracks.items[i]));
    array_sort(&search.versions, by_size);
    for (size_t i = 0; i < census->tracks.count; i++) {
        const struct track *track = census->tracks.items[i];
        TRY(census_is_alive(census, track->line) ? search_track(&search, track, each, context) : 0);
    }
    return 0;
}
