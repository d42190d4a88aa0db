/*
 * Permissions. The kernel checks those of live files; these are for the past, and for commands.
 * `want` is any of R_OK, W_OK and X_OK. Each gives 0 or -EACCES. Root may do everything.
 */
#pragma once

#include "store/view.h"
#include "volume/caller.h"

/* As the caller: every user there is. */
#define EVERYONE ((const struct caller *)NULL)

/* What the inode's own mode and ACL grant. */
int access_inode(struct view view, const struct inode *inode, const struct caller *caller,
                 unsigned want);

/*
 * Whether the caller may reach the inode and do `want` to it, both at the view's moment and now.
 * "Now" is asked of the inode and of each directory above it, wherever they have gone, and of
 * whatever has taken over their paths. At the present this is the ordinary check of a whole path.
 */
int access_check(struct view view, uint64_t ino, const struct caller *caller, unsigned want);
