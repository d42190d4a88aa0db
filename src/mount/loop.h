/*
 * The threads that serve the kernel.
 *
 * Waking a thread costs more than most requests do. So one thread, the leader, reads requests and
 * serves them itself, and polls for a moment before it sleeps. It passes the lead on before a
 * request that is known to be slow. A second thread watches it while there is work, and takes the
 * lead if any other request turns out slow. An idle mount wakes no thread.
 */
#pragma once

struct fuse_session;
struct loop;

/* The largest read or write. */
#define TRANSFER_LIMIT (1U << 20)

/* `ended`, an eventfd, is signalled when the kernel hangs up. */
int loop_start(struct fuse_session *fuse, int ended, struct loop **loop);

/* Waits for the requests that are being served. Takes NULL. */
void loop_stop(struct loop *loop);
