/* POSIX ACLs, kept as attributes in the form in which Linux passes them. */
#pragma once

#include "volume/caller.h"

#define ACL_ACCESS slice_text("system.posix_acl_access")
#define ACL_DEFAULT slice_text("system.posix_acl_default")

/*
 * Sets the permission bits of `mode` from the ACL. Returns 1 if the ACL says more than those bits,
 * 0 if it does not, or -EINVAL.
 */
int acl_to_mode(struct slice acl, uint32_t *mode);

/* Replaces `result` with the ACL as chmod to `mode` leaves it. */
int acl_with_mode(struct slice acl, uint32_t mode, struct buffer *result);

/* Whether it grants `want` (R_OK, W_OK, X_OK) to a caller who is not the owner. */
bool acl_permits(struct slice acl, uint32_t file_gid, const struct caller *caller, unsigned want);
