#include "plain/leftover.h"

#include <inttypes.h>
#include <xxhash.h>

#include "plain/bytes.h"
#include "plain/ledger.h"

#define LEFTOVER "plain/leftover/"

static uint64_t key_of(uint64_t directory, const char *name)
{
    return XXH3_64bits_withSeed(name, strlen(name), directory) | 1;
}

static int decode(struct slice value, struct leftover *leftover)
{
    struct decoder decoder = decoder_of(value);
    uint64_t directory = get_varint(&decoder);
    struct slice name = get_string(&decoder);
    decoder_require(&decoder, name.size && name.size <= NAME_LIMIT);
    TRY(decoder_status(&decoder));
    *leftover = (struct leftover){.step = step_of(directory, name)};
    leftover->ino = get_varint(&decoder);
    leftover->moment = get_at_most(&decoder, CHANGE_LIMIT);
    leftover->goal = get_at_most(&decoder, CHANGE_LIMIT);
    leftover->torn = get_at_most(&decoder, 1);
    leftover->failure = (int)get_at_most(&decoder, INT16_MAX);
    return decoder_status(&decoder);
}

static int save_note(struct copy *copy, const struct step *step, struct slice value)
{
    AUTO_BUFFER name = {0};
    put_format(&name, LEFTOVER "%" PRIx64, key_of(step->directory, step->name));
    TRY(buffer_status(&name));
    return store_put_note(copy->store, buffer_slice(&name), value);
}

struct leftover *leftover_find(const struct copy *copy, uint64_t directory, const char *name)
{
    return copy->leftovers.count ? map_pointer(&copy->leftovers, key_of(directory, name)) : NULL;
}

static int remember(struct copy *copy, const struct leftover *leftover)
{
    const struct step *step = &leftover->step;
    struct leftover *kept = leftover_find(copy, step->directory, step->name);
    if (!kept) {
        AUTO_FREE struct leftover *made = malloc(sizeof *made);
        TRY(made ? map_put_pointer(&copy->leftovers, key_of(step->directory, step->name), made)
                 : -ENOMEM);
        kept = TAKE(made);
    }
    *kept = *leftover;
    return 0;
}

static int load_one(void *copy, struct slice name, struct slice value)
{
    struct leftover leftover;
    TRY(decode(value, &leftover));
    return remember(copy, &leftover);
}

int leftovers_load(struct copy *copy)
{
    return reader_notes(&copy->reader, slice_text(LEFTOVER), load_one, copy);
}

int leftover_set(struct copy *copy, const struct leftover *leftover)
{
    AUTO_BUFFER value = {0};
    put_varint(&value, leftover->step.directory);
    put_string(&value, slice_text(leftover->step.name));
    put_varint(&value, leftover->ino);
    put_varint(&value, leftover->moment);
    put_varint(&value, leftover->goal);
    put_varint(&value, leftover->torn);
    put_varint(&value, (uint64_t)leftover->failure);
    TRY(buffer_status(&value));
    TRY(save_note(copy, &leftover->step, buffer_slice(&value)));
    return remember(copy, leftover);
}

int leftover_fail(struct copy *copy, struct leftover leftover, int result)
{
    const struct leftover *known = leftover_find(copy, leftover.step.directory, leftover.step.name);
    bool stands = known && !known->outdated;
    if (stands)
        leftover = *known;
    bool is_noted = stands && known->failure == -result;
    leftover.failure = -result;
    leftover.failed = true;
    return is_noted ? remember(copy, &leftover) : leftover_set(copy, &leftover);
}

int leftover_drop(struct copy *copy, const struct leftover *leftover)
{
    uint64_t key = key_of(leftover->step.directory, leftover->step.name);
    TRY(save_note(copy, &leftover->step, NO_DATA));
    free(map_pointer(&copy->leftovers, key));
    map_remove(&copy->leftovers, key);
    return 0;
}

int leftover_matches(const struct leftover *leftover, struct node *node)
{
    struct copy *copy = node->copy;
    /* Through another of its names, the file may have been kept up to date since. */
    const uint64_t moments[] = {leftover->moment, leftover->goal, copy->standing.base,
                                copy->standing.goal};
    struct state states[COUNT_OF(moments)];
    int equal = 0;
    for (size_t i = 0; equal == 0 && i < COUNT_OF(moments); i++) {
        TRY(state_load(copy, leftover->ino, moments[i], &states[i]));
        equal = bytes_equal(node, &states[i]);
    }
    if (equal == 0 && leftover->torn)
        equal = bytes_between(node, &states[0], &states[1]);
    return equal > 0 ? !node_has_moved(node) : equal;
}

static int is_stale_directory(struct copy *copy, const struct leftover *leftover)
{
    struct state held;
    struct entry entry;
    TRY(state_load(copy, leftover->ino, leftover->moment, &held));
    TRY(or_absent(view_lookup(copy_view(copy, copy->standing.base), leftover->step.directory,
                              slice_text(leftover->step.name), &entry)));
    return S_ISDIR(held.inode.mode) && entry.target != leftover->ino;
}

int leftover_is(struct node *node, uint64_t directory, const char *name)
{
    struct leftover *leftover = leftover_find(node->copy, directory, name);
    if (!leftover)
        return 0;
    if (S_ISDIR(node->status.st_mode))
        return is_stale_directory(node->copy, leftover);
    uint64_t stamp = stamp_of(&node->status, 0, 0);
    int stale = leftover->stamp == stamp ? 1 : leftover_matches(leftover, node);
    TRY(stale);
    leftover->stamp = stale ? stamp : 0;
    leftover->outdated = !stale;
    return stale;
}

static int widen(void *context, struct slice name, struct slice value)
{
    struct plain_needs *needs = context;
    struct leftover leftover;
    TRY(decode(value, &leftover));
    if (leftover.ino) {
        needs->from = min_u64(needs->from, leftover.moment);
        needs->to = max_u64(needs->to, leftover.goal);
        needs->between = true;
    }
    return 0;
}

int leftovers_need(struct reader *reader, struct plain_needs *needs)
{
    return reader_notes(reader, slice_text(LEFTOVER), widen, needs);
}

struct telling {
    struct reader *reader;
    plain_unwritten_fn each;
    void *context;
};

/* What lies in a directory that has gone is told of by that directory's own note. */
static int tell(void *context, struct slice name, struct slice value)
{
    const struct telling *telling = context;
    struct leftover leftover;
    AUTO_BUFFER path = {0};
    TRY(decode(value, &leftover));
    int result =
        path_of(view_of(telling->reader, MAIN_LINE, PRESENT), leftover.step.directory, &path);
    if (result < 0 || !leftover.failure)
        return or_absent(result);
    put_path_name(&path, slice_text(leftover.step.name));
    TRY(buffer_status(&path));
    return telling->each(telling->context, buffer_slice(&path), leftover.failure);
}

int plain_unwritten(struct reader *reader, plain_unwritten_fn each, void *context)
{
    return reader_notes(reader, slice_text(LEFTOVER), tell,
                        &(struct telling){reader, each, context});
}
