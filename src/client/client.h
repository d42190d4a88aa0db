/* One request to a running mount, and its replies. See mount/protocol.h. */
#pragma once

#include <sys/types.h>

#include "base/error.h"
#include "base/json.h"

struct client;

#define AUTO_CLIENT CLEANUP(client_close) struct client

/* Connects to the daemon that serves `path` (see client/locate.h), and checks who answers. */
int client_open(const char *path, struct client **client, struct error *error);

/* Hangs up, which abandons an unfinished request. Takes a variable that may hold NULL. */
void client_close(struct client **client);

/* The daemon's process id, or 0 if it is hidden in another namespace. */
pid_t client_daemon(const struct client *client);

/* Sends `request`, after adding the place and path to it. NULL stands for a failed allocation. */
int client_send(struct client *client, json_t *request, struct error *error);

/*
 * Waits for the next reply. Returns 1 for a row, 0 for the closing "done", or a negative errno,
 * the daemon's own if it refused. `*reply` may be changed, and lasts until the next call.
 */
int client_receive(struct client *client, json_t **reply, struct error *error);

/* Waits for "done", passing over any rows. Unless `done` is NULL, the caller releases `*done`. */
int client_finish(struct client *client, json_t **done, struct error *error);
