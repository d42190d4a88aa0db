/*
 * Conflict directories. A merge leaves one in a file's place, with an entry for each side. Once a
 * single entry is left, that takes the directory's place.
 *
 * The mark is the inode number, so it goes wherever the tree goes, and all marked directories lie
 * together in the index. An even number in the range is a conflict. An odd one is a bundle: a side
 * that has several files, as a database with its journal, which return to their own names.
 */
#pragma once

#include "volume/volume.h"

#define CONFLICT_INO_START (FIRST_DRAWN_INO / 2)
#define CONFLICT_INO_END FIRST_DRAWN_INO

static inline bool ino_is_marked(uint64_t ino)
{
    return ino >= CONFLICT_INO_START && ino < CONFLICT_INO_END;
}

static inline bool ino_is_conflict(uint64_t ino)
{
    return ino_is_marked(ino) && ino % 2 == 0;
}

/*
 * Each conflict directory in the view that still has two sides or more. path_of gives its path, and
 * view_list its sides. The cost follows the number of conflicts that the line has ever had.
 */
int conflicts_each(struct view view, inode_fn each, void *context);

/*
 * Puts the last entry of each conflict directory of the line in its place, and announces that. One
 * from which a process is still removing things, as `rm -r` does, is left for later and counted in
 * `waiting`. The mount does this by itself for the main line and the clones.
 */
int conflicts_settle(struct volume *volume, uint64_t line, size_t *waiting);
