/* The connection to the kernel. */
#pragma once

#include "mount/mount.h"

/* Says why no mount can work, if /dev/fuse is missing or forbidden. */
int session_check_device(struct error *error);

/* Mounts, starts serving, and sets mount->session. Close it even if this fails. */
int session_open(struct mount *mount, struct error *error);

/* An eventfd that turns readable once the volume has been unmounted. */
int session_ended(const struct session *session);

/* Takes the mount out of the tree, if it is still there. Open files are served until the close. */
void session_detach(struct session *session);

/* Waits for the requests that are being served. Takes NULL. */
void session_close(struct session *session);
