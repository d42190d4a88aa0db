/* A workload, and every state that it goes through when nothing goes wrong. */
#pragma once

#include "crash/digest.h"
#include "crash/steps.h"

struct state {
    struct digest digest;
    uint64_t epoch; /* changes when history is rewritten */
};

/* The states from `first` to `last`. */
struct span {
    const struct state *first;
    const struct state *last;
};

/* The newest that has this digest, or NULL. */
const struct state *span_find(struct span span, struct digest digest);

struct story {
    const char *script; /* borrowed; a letter for each step */
    size_t length;
    uint64_t seed;
    struct geometry geometry;
    struct ARRAY(struct state) states; /* the first is the empty store */
    struct ARRAY(size_t) ends;         /* for each step, the state that it leaves */
};

#define AUTO_STORY CLEANUP(story_free) struct story

/* Runs the script, and checks that each step keeps to its `effect`. */
void story_record(struct story *story, const char *script, uint64_t seed);
void story_free(struct story *story);

/* From the state before a step to the one after it. */
struct span story_step(const struct story *story, size_t step);

/*
 * The oldest state that a power cut may bring back, given `floor`, the one so far, and what the
 * store now says is durable.
 */
const struct state *story_floor(const struct state *floor, const struct rig *rig);

/* The same, and given what a step that has just succeeded has promised. */
const struct state *story_floor_after(const struct story *story, size_t step,
                                      const struct state *floor, const struct rig *rig);
