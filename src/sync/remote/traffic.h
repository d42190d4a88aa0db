/*
 * What all calls to one remote share: the rate limits, the counts and cancellation. It is counted
 * by reference, since a thread stuck on a hung mount can outlive the remote.
 */
#pragma once

#include <stdatomic.h>

#include "sync/remote/remote.h"

enum direction {
    SENDING,
    RECEIVING,
};

struct traffic;

int traffic_new(const struct remote_options *options, struct traffic **traffic);
struct traffic *traffic_hold(struct traffic *traffic);
void traffic_release(struct traffic *traffic);

void traffic_cancel(struct traffic *traffic);

/* 0 or -ECANCELED. */
int traffic_status(struct traffic *traffic);

/* A descriptor that becomes readable on cancellation. */
int traffic_cancel_fd(const struct traffic *traffic);

/* Waits until `deadline` on the steady clock, or until `flag`, if given, is set. Cancellable. */
int traffic_wait(struct traffic *traffic, int64_t deadline, const atomic_bool *flag);

/* Sets a flag that a thread waits for. */
void traffic_signal(struct traffic *traffic, atomic_bool *flag);

#define TRAFFIC_LARGEST_STEP (256 * KIB)

/* How many bytes to move at a time, so that a limited transfer flows evenly. */
size_t traffic_step(const struct traffic *traffic, enum direction direction);

/* Counts the bytes, and waits as long as the rate limit asks. Cancellable. */
int traffic_pass(struct traffic *traffic, enum direction direction, size_t size);

void traffic_count_request(struct traffic *traffic, bool is_retry);
struct remote_counts traffic_counts(struct traffic *traffic);
