#include "crash/story.h"

#include "crash/must.h"
#include "store/log.h"
#include "upkeep/check_tree.h"

struct recorder {
    struct story *story;
    struct rig rig;
    uint64_t position;
};

const struct state *span_find(struct span span, struct digest digest)
{
    for (const struct state *state = span.last + 1; state-- > span.first;) {
        if (digest_equal(state->digest, digest))
            return state;
    }
    return NULL;
}

static const struct state *newest(const struct story *story)
{
    return &story->states.items[story->states.count - 1];
}

static void observe(struct recorder *recorder, bool even_if_unmoved)
{
    struct story *story = recorder->story;
    AUTO_READER reader;
    store_begin(recorder->rig.store, &reader);
    struct state state = {.epoch = reader.shelf->epoch};
    uint64_t position = log_end(reader.log).position;
    if (!even_if_unmoved && position == recorder->position && state.epoch == newest(story)->epoch)
        return;
    recorder->position = position;
    MUST(digest_store(recorder->rig.store, PRESENT, &state.digest) == 0);
    if (story->states.count == 0 || state.epoch != newest(story)->epoch ||
        !digest_equal(state.digest, newest(story)->digest))
        MUST(array_push(&story->states, state) == 0);
}

/* No state gives way to the next without a write, so this sees them all. */
static int observe_before_write(void *context, enum disk_call call, const char *path)
{
    struct recorder *recorder = context;
    if (call == CALL_WRITE && recorder->rig.store)
        observe(recorder, false);
    return 0;
}

static int refuse_flaw(void *context, const struct tree_flaw *flaw)
{
    return -EBADMSG;
}

static bool has_sound_tree(struct store *store)
{
    AUTO_READER reader;
    store_begin(store, &reader);
    return check_tree(view_of(&reader, MAIN_LINE, PRESENT), NULL, refuse_flaw, NULL) == 0;
}

static void record_step(struct recorder *recorder, size_t number)
{
    struct story *story = recorder->story;
    const struct step_kind *kind = step_kind_of(story->script[number]);
    struct digest before = newest(story)->digest;
    int result = step_run(&recorder->rig, kind->letter, story->seed, number);
    if (result < 0)
        fprintf(stderr, "seed %ju, step %zu of %s: cannot %s: %s\n", (uintmax_t)story->seed, number,
                story->script, kind->name, strerror(-result));
    MUST(result == 0 && !recorder->rig.reported.text[0]);
    MUST(has_sound_tree(recorder->rig.store));
    observe(recorder, true);
    MUST(array_push(&story->ends, story->states.count - 1) == 0);

    struct digest earlier;
    MUST(digest_store(recorder->rig.store, before.head, &earlier) == 0);
    MUST(kind->effect == STEP_REWRITES || earlier.history == before.history);
    if (before.head && (kind->effect == STEP_KEEPS || kind->effect == STEP_SYNCS))
        MUST(digest_equal(newest(story)->digest, before));
}

void story_record(struct story *story, const char *script, uint64_t seed)
{
    struct random random = {seed};
    *story = (struct story){.script = script, .length = strlen(script), .seed = seed};
    story->geometry.segment_size = 4 * KIB << random_below(&random, 4);
    story->geometry.memory_limit = 2 * KIB << 2 * random_below(&random, 4);
    MUST(array_push(&story->states, (struct state){0}) == 0);

    struct recorder recorder = {.story = story};
    rig_make(&recorder.rig, story->geometry);
    recorder.rig.disk->hook = (struct disk_hook){observe_before_write, &recorder};
    for (size_t number = 0; number < story->length; number++)
        record_step(&recorder, number);
    rig_free(&recorder.rig);
}

void story_free(struct story *story)
{
    free(story->states.items);
    free(story->ends.items);
}

struct span story_step(const struct story *story, size_t step)
{
    const struct state *states = story->states.items;
    return (struct span){states + (step ? story->ends.items[step - 1] : 0),
                         states + story->ends.items[step]};
}

const struct state *story_floor(const struct state *floor, const struct rig *rig)
{
    while (rig->store && floor->digest.head < store_durable(rig->store))
        floor++;
    return floor;
}

const struct state *story_floor_after(const struct story *story, size_t step,
                                      const struct state *floor, const struct rig *rig)
{
    const struct state *last = story_step(story, step).last;
    if (step_kind_of(story->script[step])->effect == STEP_SYNCS)
        return last;
    while (floor->epoch != last->epoch)
        floor++;
    return story_floor(floor, rig);
}
