/* The server of control requests. See mount/protocol.h. Each request has a thread of its own. */
#pragma once

#include "mount/mount.h"
#include "volume/place.h"

/* Listens, and sets mount->control. Close it even if this fails. */
int control_open(struct mount *mount);
int control_start(struct control *control);

/* Appends the value of PROTOCOL_ATTRIBUTE for a place. */
int control_address(const struct control *control, const struct place *place, struct buffer *value);

/* Takes no more requests, and abandons the running ones. These three take NULL. */
void control_stop(struct control *control);

/* Waits for the abandoned requests. */
void control_drain(struct control *control);

/* Gives those who wait for the daemon's end its result. */
void control_close(struct control *control, int result, const struct error *error);

/* Sends `row`, then waits for the daemon's end and returns its result, unless the client leaves. */
int control_await_end(struct request *request, json_t *row);
