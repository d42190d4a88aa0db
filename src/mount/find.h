/* The requests "log" and "diff", and what they share. docs/finding.md describes their members. */
#pragma once

#include "history/effect.h"
#include "mount/target.h"

int serve_log(struct request *request);
int serve_diff(struct request *request);

/*
 * A request's reader and its rows. Sending waits for the client, who may be a pager that is left
 * open for days, so rows are held back and sent while the reader is ended.
 */
struct feed {
    struct request *request;
    struct reader reader;
    struct target target;
    json_t *held;
    size_t held_bytes;
    int64_t sent; /* when */
};

#define AUTO_FEED CLEANUP(feed_end) struct feed

/* Begins the reader and resolves the target. The feed is to be ended even if this fails. */
int feed_begin(struct feed *feed, struct request *request);
void feed_end(struct feed *feed);

/* `bytes` is how much content the row carries. These three may begin the reader anew. */
int feed_row(struct feed *feed, json_t *row, size_t bytes);
int feed_send(struct feed *feed);
int feed_tick(struct feed *feed); /* sends now and then, and so finds out if the client has left */

/* As target_moment for "since", but a time before the first change is moment 0. */
int feed_since(struct feed *feed, struct view *since);

const char *effect_name(enum effect effect);
const char *type_name(uint32_t mode);

/* Sets `key` to a path of the volume, with "." for its root. */
int json_set_path(json_t *object, const char *key, struct slice path);
