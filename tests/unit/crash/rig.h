/*
 * A volume on a simulated disk, with no threads. Its index, which LMDB writes past the disk, is in
 * a real folder on tmpfs. For the runs to repeat exactly, the programs are linked so that the wall
 * clock, getrandom and caller_self answer from `rig_world`.
 */
#pragma once

#include "crash/disk.h"
#include "volume/volume.h"

struct world {
    int64_t time;
    struct random random;
};

extern struct world rig_world;

/* Small, so that a few changes fill a segment or call for an index commit. */
struct geometry {
    uint64_t segment_size;
    size_t memory_limit;
};

struct rig {
    char folder[256];
    struct geometry geometry;
    struct disk *disk;   /* owned */
    struct store *store; /* NULL while it is closed, opening or closing */
    struct volume volume;
    struct error reported; /* the first thing that the store told its reporter */
};

#define AUTO_RIG CLEANUP(rig_free) struct rig

/* With an empty disk and no index. */
void rig_make(struct rig *rig, struct geometry geometry);
void rig_free(struct rig *rig);

/* For a closed rig. It takes the disk over. An empty `index` is none. */
void rig_load(struct rig *rig, struct disk *disk, struct slice index);

/* Replaces `index` with the bytes of LMDB's file. */
void rig_save_index(const struct rig *rig, struct buffer *index);

/* Opens the store alone, and makes it if the disk has none. */
int rig_open(struct rig *rig);

/* Opens whichever of the store and the volume is not open. */
int rig_mount(struct rig *rig);

int rig_close(struct rig *rig);
