/* Giving a file the bytes that some file had, without copying them. */
#pragma once

#include "store/content.h"
#include "store/edit.h"

struct sharing {
    struct view from; /* of the edit's reader */
    uint64_t from_ino;
    uint64_t from_offset;
    uint64_t length;
    uint64_t ino;
    uint64_t offset;
    uint64_t old_size; /* of the target; holes beyond it need no facts */
    uint64_t stored;   /* set to how many of the bytes are not holes */
};

/* States the range facts. The inode fact is the caller's. */
int edit_share(struct edit *edit, struct sharing *sharing);
