/*
 * EIO, ENOSPC and a failed allocation at every point of a short workload: once, and from that point
 * to the end of its step. To be quick, the first workload has only ENOSPC in the second way.
 *
 *     test_failing [WORKLOADS [FIRST-SEED]]
 *
 * The step may fail, but then the volume shows a state that the step goes through, and can be made
 * to go on. If the step succeeds it has done all that it does without the fault. A power cut then
 * keeps what was synced, and closing gives back all memory and descriptors.
 */
#include <fcntl.h>
#include <inttypes.h>
#include <malloc.h>

#include "crash/faults.h"
#include "crash/must.h"
#include "crash/survival.h"

#define RANDOM_STEPS 12
#define STEPS_AFTER 2 /* run after the one that fails, to show what it has left behind */
#define FAILURES_SHOWN 20

static const char script[] = "wvSmU|MwMR|P|D|X";

static const char *const fault_names[] = {"EIO", "ENOSPC", "ENOMEM"};

/* A store that was closed after some step, from which a trial starts. */
struct image {
    size_t next_step;
    struct disk *disk;
    struct buffer index;
};

struct trial {
    const struct story *story;
    const struct image *image;
    size_t step; /* the one that meets the fault */
    struct fault fault;
    struct rig rig;
    struct judge judge;
    const struct state *floor;
};

struct tally {
    size_t points[COUNT_OF(fault_names)];
    size_t failures;
};

#define convict(trial, ...) error_set(&(trial)->judge.verdict, false, __VA_ARGS__)

static int take_step(struct trial *trial, size_t step)
{
    const struct story *story = trial->story;
    return step_run(&trial->rig, story->script[step], story->seed, step);
}

static bool find_state(struct trial *trial, struct span allowed, const struct state **state)
{
    struct digest digest = {0};
    int result = trial->rig.store ? 0 : rig_open(&trial->rig);
    if (result == 0)
        result = digest_store(trial->rig.store, PRESENT, &digest);
    if (result < 0)
        return convict(trial, "afterwards it cannot be read: %s", strerror(-result));
    *state = span_find(allowed, digest);
    return *state ||
           convict(trial, "at r%" PRIu64 " it is none of the states from r%" PRIu64 " to r%" PRIu64,
                   digest.head, allowed.first->digest.head, allowed.last->digest.head);
}

/* After a mounting, with nothing cached, reads meet the fault too. They may fail, but not err. */
static bool meet_fault(struct trial *trial, const struct state **state)
{
    struct span allowed = story_step(trial->story, trial->step);
    struct digest read;
    fault_arm(&trial->fault, &trial->rig);
    int result = take_step(trial, trial->step);
    bool reading = result == 0 && trial->story->script[trial->step] == '|';
    int read_result = reading ? digest_store(trial->rig.store, PRESENT, &read) : -ECANCELED;
    fault_disarm();
    if (read_result == 0 && !digest_equal(read, allowed.last->digest))
        return convict(trial, "it succeeds, but something else is read");
    if (result == -ENOENT || result == -EEXIST || result == -ENODATA || result == -EUCLEAN)
        return convict(trial, "it misreports the cause as: %s", strerror(-result));
    if (result == 0) {
        allowed.first = allowed.last;
        trial->floor = story_floor_after(trial->story, trial->step, trial->floor, &trial->rig);
    }
    return find_state(trial, allowed, state);
}

/* A store that has failed takes no changes, and the next mount has all that it acknowledged. */
static bool mount_again(struct trial *trial, const struct state **state)
{
    if (store_put_note(trial->rig.store, slice_text("late"), slice_text("x")) != -EROFS ||
        store_sync(trial->rig.store) == 0)
        return convict(trial, "it has failed, and goes on as if it had not");
    if (!trial->rig.reported.text[0])
        return convict(trial, "it is read-only, and has not said so");
    rig_close(&trial->rig);
    return find_state(trial, (struct span){*state, story_step(trial->story, trial->step).last},
                      state);
}

static bool run_steps(struct trial *trial, size_t from, size_t to)
{
    for (size_t step = from; step < to; step++) {
        int result = take_step(trial, step);
        if (result < 0)
            return convict(trial, "then step %zu fails: %s", step, strerror(-result));
        trial->floor = story_floor_after(trial->story, step, trial->floor, &trial->rig);
    }
    return true;
}

/* A step that stopped half way is not taken up again, since it would make other changes. */
static bool go_on(struct trial *trial, const struct state **state)
{
    struct span span = story_step(trial->story, trial->step);
    if (*state != span.first && *state != span.last)
        return true;
    bool again = *state == span.first;
    size_t end = min_u64(trial->step + 1 + STEPS_AFTER, trial->story->length);
    const struct state *last = story_step(trial->story, end - 1).last;
    return run_steps(trial, trial->step + !again, end) &&
           find_state(trial, (struct span){last, last}, state);
}

static bool endures(struct trial *trial)
{
    const struct image *image = trial->image;
    struct rig *rig = &trial->rig;
    rig_load(rig, disk_after_kill(image->disk), buffer_slice(&image->index));
    trial->floor = story_step(trial->story, image->next_step).first;
    MUST(run_steps(trial, image->next_step, trial->step));

    const struct state *state = NULL;
    if (!meet_fault(trial, &state))
        return false;
    struct span allowed = {story_floor(trial->floor, rig),
                           story_step(trial->story, trial->step).last};
    if (!survives_plain_cut(&trial->judge, rig, allowed))
        return false;
    if ((store_failure(rig->store) && !mount_again(trial, &state)) || !go_on(trial, &state))
        return false;
    int result = rig_close(rig);
    if (result < 0)
        return convict(trial, "then it cannot be closed: %s", strerror(-result));
    if (survives_plain_cut(&trial->judge, rig, (struct span){state, state}))
        return true;
    struct error cause = trial->judge.verdict;
    return convict(trial, "after going on, closing and a power cut, %s", cause.text);
}

static int count_name(void *count, const char *name)
{
    ++*(size_t *)count;
    return 0;
}

static size_t descriptors_held(void)
{
    size_t count = 0;
    MUST(list_folder(AT_FDCWD, "/proc/self/fd", count_name, &count) == 0);
    return count;
}

/* False once the point is past the last call of the step. */
static bool try_fault(struct trial trial, struct tally *tally)
{
    long allocations = allocations_held();
    size_t descriptors = descriptors_held();
    rig_make(&trial.rig, trial.story->geometry);
    judge_make(&trial.judge, trial.story);
    trial.judge.random.state += trial.fault.point;
    bool sound = endures(&trial);
    judge_free(&trial.judge);
    rig_free(&trial.rig);
    if (sound && (allocations_held() != allocations || descriptors_held() != descriptors))
        sound = convict(&trial, "%ld allocations and %zu descriptors leak",
                        allocations_held() - allocations, descriptors_held() - descriptors);

    const struct fault *fault = &trial.fault;
    if (!sound && tally->failures++ < FAILURES_SHOWN)
        printf("FAILED: seed %" PRIu64 ", step %zu (%s) of %s, %s %s call %zu (%s): %s\n",
               trial.story->seed, trial.step, step_kind_of(trial.story->script[trial.step])->name,
               trial.story->script, fault_names[fault->kind], fault->lasting ? "from" : "at",
               fault->point, fault->struck, trial.judge.verdict.text);
    tally->points[fault->kind] += fault->struck[0] != 0;
    return fault->struck[0];
}

static void try_step(const struct story *story, const struct image *image, size_t step,
                     struct tally *tally)
{
    for (enum fault_kind kind = 0; kind < COUNT_OF(fault_names); kind++) {
        for (int lasting = 0; lasting <= (story->seed || kind == FAULT_FULL); lasting++) {
            struct trial trial = {story, image, step, .fault = {kind, .lasting = lasting}};
            while (try_fault(trial, tally))
                trial.fault.point++;
        }
    }
}

static void image_free(struct image *image)
{
    disk_free(&image->disk);
    buffer_free(&image->index);
}

static void try_story(const char *letters, uint64_t seed, struct tally *tally)
{
    AUTO_STORY story;
    AUTO_RIG rig;
    story_record(&story, letters, seed);
    rig_make(&rig, story.geometry);
    CLEANUP(image_free) struct image image = {.disk = disk_new()};
    for (size_t step = 0; step < story.length; step++) {
        try_step(&story, &image, step, tally);
        MUST(step_run(&rig, letters[step], seed, step) == 0);
        if (letters[step] != '|')
            continue;
        disk_free(&image.disk);
        image.disk = disk_after_kill(rig.disk);
        image.next_step = step + 1;
        rig_save_index(&rig, &image.index);
    }
}

int main(int count, char **arguments)
{
    uint64_t workloads = count > 1 ? strtoull(arguments[1], NULL, 10) : 1;
    uint64_t first_seed = count > 2 ? strtoull(arguments[2], NULL, 10) : 0;
    /* LMDB and zstd take megabytes for each trial; fresh pages would cost more than the trial. */
    mallopt(M_MMAP_THRESHOLD, 32 * MIB);
    mallopt(M_TRIM_THRESHOLD, 256 * MIB);
    setlinebuf(stdout);
    struct tally tally = {0};
    for (uint64_t seed = first_seed; seed < first_seed + workloads; seed++) {
        AUTO_BUFFER letters = {0};
        put_random_script(&letters, &(struct random){seed}, RANDOM_STEPS);
        try_story(seed ? buffer_text(&letters) : script, seed, &tally);
    }
    for (size_t kind = 0; kind < COUNT_OF(fault_names); kind++)
        printf("%s at %zu points\n", fault_names[kind], tally.points[kind]);
    printf("%zu failures\n", tally.failures);
    return tally.failures ? 1 : 0;
}
