/*
 * A program that has a file open for writing goes on writing to that inode. If other machines have
 * removed the inode, or given it to their own side of a conflict, those writes would vanish or be
 * mixed into the wrong side. So such a file is held: a merge counts it as edited here.
 */
#pragma once

#include "history/merge.h"

/* Adds the inodes that the step from `base` to `theirs` takes from the main line's writers. */
int held_gather(struct volume *volume, struct reader *reader, struct point base,
                struct point theirs, struct map *held);
